#include "control/store.h"

#include <stdlib.h>

#include "common/memory.h"
#include "control/ledger/schema.h"

static const char *const steps[] = {
    "CREATE TABLE state (kind BIGINT NOT NULL, id BIGINT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (kind, id)) "
    "WITHOUT ROWID",
};

int store_open(struct store *store, const char *state_dir, const char *name, bool is_durable)
{
    char *path = memory_format("%s/%s", state_dir, name);
    int error = db_open_sqlite(path, &store->db);

    free(path);
    if (error)
        return error;
    if (!is_durable)
        store->db->driver->script(store->db, "PRAGMA synchronous = NORMAL");
    store->db->driver->begin(store->db, true);
    int version = schema_migrate(store->db, steps, COUNT_OF(steps));
    error = store->db->driver->end(store->db, version >= 0);
    return version < 0 ? version : error;
}

void store_close(struct store *store)
{
    if (store->db)
        store->db->driver->close(store->db);
}

int store_load(struct store *store, enum store_kind kind, int (*take)(void *, struct span), void *context)
{
    struct db *db = store->db;
    int error = 0;

    for (bool more = db_query(db, "SELECT value FROM state WHERE kind = ?1", DB_INT(kind)); more && !error;
         more = db_next(db))
        error = take(context, db_span(db, 0));
    return error ? error : db->error;
}

void store_put(struct store *store, enum store_kind kind, uint64_t id, struct span value)
{
    if (!store->is_writing)
        store->db->driver->begin(store->db, true);
    store->is_writing = true;
    if (value.len)
        db_query(store->db, "INSERT INTO state VALUES (?1, ?2, ?3) ON CONFLICT (kind, id) DO UPDATE SET value = ?3",
                 DB_INT(kind), DB_INT(id), DB_BYTES(value));
    else
        db_query(store->db, "DELETE FROM state WHERE kind = ?1 AND id = ?2", DB_INT(kind), DB_INT(id));
}

int store_commit(struct store *store)
{
    bool was_writing = store->is_writing;

    store->is_writing = false;
    return was_writing ? store->db->driver->end(store->db, true) : 0;
}
