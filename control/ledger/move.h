/* Moving a ledger from SQLite to PostgreSQL. */
#pragma once

#include <jansson.h>

#include "control/ledger/ledger.h"

/* All or nothing. The SQLite file then refuses to be used. Sets `*counts` to the number of rows in each table. */
int ledger_move(const struct ledger_settings *settings, const char *state_dir, json_t **counts);
