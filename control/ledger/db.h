/*
 * The SQL database under the ledger. Statements use what SQLite and PostgreSQL share, with parameters ?1, ?2 and so on.
 * A failure is logged and sticks: later statements do nothing and the commit fails, so callers check once.
 */
#pragma once

#include "common/span.h"

struct db_value {
    enum {
        DB_NULL,
        DB_INTEGER,
        DB_TEXT,
        DB_BLOB
    } type;
    int64_t integer;
    struct span bytes;
};

#define DB_INT(value) ((struct db_value){DB_INTEGER, .integer = (int64_t)(value)})
#define DB_SPAN(value) ((struct db_value){DB_TEXT, .bytes = (value)})
#define DB_BYTES(value) ((struct db_value){DB_BLOB, .bytes = (value)})
#define DB_STRING(value) DB_SPAN(span_of(value))
#define DB_STRING_OR_NULL(value) ((struct db_value){*(value) ? DB_TEXT : DB_NULL, .bytes = span_of(value)})

struct db {
    const struct db_driver *driver;
    int error;
};

struct db_driver {
    /* Starts a statement, ending the one before. `sql` is a literal: its address names the prepared statement. */
    bool (*query)(struct db *db, const char *sql, const struct db_value *values, size_t count);
    bool (*next)(struct db *db);
    int64_t (*integer)(struct db *db, int column);
    struct span (*bytes)(struct db *db, int column);
    int64_t (*changes)(struct db *db);
    /* Several statements, with no parameters or results. */
    void (*script)(struct db *db, const char *sql);
    /* Writers take turns. True when another connection may have written since this one last began. */
    bool (*begin)(struct db *db, bool writes);
    /* Commits durably, or rolls back when asked to or after a failure. Clears the failure and returns it. */
    int (*end)(struct db *db, bool commit);
    void (*close)(struct db *db);
};

int db_open_postgres(const char *url, struct db **db);
int db_open_sqlite(const char *path, struct db **db);

#define DB_VALUES(...) \
    (const struct db_value[]){{0}, __VA_ARGS__} + 1, COUNT_OF(((const struct db_value[]){{0}, __VA_ARGS__})) - 1
/* Whether there is a first row. */
#define db_query(db, sql, ...) ((db)->driver->query(db, sql, DB_VALUES(__VA_ARGS__)))

static inline bool db_next(struct db *db)
{
    return db->driver->next(db);
}

static inline int64_t db_int(struct db *db, int column)
{
    return db->driver->integer(db, column);
}

static inline uint64_t db_count(struct db *db, int column)
{
    return (uint64_t)db_int(db, column);
}

/* Empty for NULL. Valid until the next row or statement. */
static inline struct span db_span(struct db *db, int column)
{
    return db->driver->bytes(db, column);
}

/* How many rows the last statement changed. */
static inline int64_t db_changes(struct db *db)
{
    return db->error ? 0 : db->driver->changes(db);
}
