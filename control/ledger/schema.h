/* The ledger's tables and their versions. */
#pragma once

#include "control/ledger/db.h"

/* Inside a writing transaction: runs the steps that the database has not had. Returns the version it found. */
int schema_migrate(struct db *db, const char *const *steps, size_t count);

/* Step N takes a ledger from version N to N + 1. A released step never changes. */
extern const char *const schema_steps[];
extern const size_t schema_version;
