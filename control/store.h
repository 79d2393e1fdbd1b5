/* What control must know again after a restart: small values by kind and id, in a SQLite file. */
#pragma once

#include "control/ledger/db.h"

/* These numbers are stored. */
enum store_kind {
    STORE_INLINE = 1,
    STORE_BINDING = 2,
    STORE_CREDIT = 3,
    STORE_CALL = 4,
    STORE_ALIVE = 5,
};

struct store {
    struct db *db;
    bool is_writing;
};

/* One that is not durable outlasts the process, but a power cut can take its latest commits. */
int store_open(struct store *store, const char *state_dir, const char *name, bool is_durable);
void store_close(struct store *store);
/* Stops at the first failure. */
int store_load(struct store *store, enum store_kind kind, int (*take)(void *context, struct span value), void *context);
/* An empty value removes it. */
void store_put(struct store *store, enum store_kind kind, uint64_t id, struct span value);
/* Makes all that was put durable together. */
int store_commit(struct store *store);
