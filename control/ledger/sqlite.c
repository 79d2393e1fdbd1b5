#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "control/ledger/db.h"

#define STATEMENT_SLOTS 251
#define BUSY_PAUSE_US 250
#define BUSY_PATIENCE_US (2 * MINUTE_US)

struct sqlite {
    struct db db;
    sqlite3 *connection;
    char *path;
    sqlite3_stmt *current;
    int64_t data_version;
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } slots[STATEMENT_SLOTS];
};

static bool fail(struct sqlite *sqlite)
{
    if (!sqlite->db.error)
        sqlite->db.error = log_fail(-EIO, "%s: %s; check the file, its permissions and the room on its disk",
                                    sqlite->path, sqlite3_errmsg(sqlite->connection));
    return false;
}

static void finish_current(struct sqlite *sqlite)
{
    sqlite3_reset(sqlite->current);
    sqlite->current = NULL;
}

static bool sqlite_next(struct db *db)
{
    struct sqlite *sqlite = (struct sqlite *)db;
    int status = sqlite->current ? sqlite3_step(sqlite->current) : SQLITE_DONE;

    if (status == SQLITE_ROW)
        return true;
    if (status != SQLITE_DONE)
        fail(sqlite);
    finish_current(sqlite);
    return false;
}

static sqlite3_stmt *prepare(struct sqlite *sqlite, const char *sql)
{
    size_t slot = (uintptr_t)sql % STATEMENT_SLOTS;

    while (sqlite->slots[slot].sql && sqlite->slots[slot].sql != sql)
        slot = (slot + 1) % STATEMENT_SLOTS;
    if (!sqlite->slots[slot].sql && sqlite3_prepare_v3(sqlite->connection, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                                       &sqlite->slots[slot].statement, NULL) == SQLITE_OK)
        sqlite->slots[slot].sql = sql;
    return sqlite->slots[slot].statement;
}

static int bind_value(sqlite3_stmt *statement, int position, const struct db_value *value)
{
    const char *bytes = value->bytes.len ? (const char *)value->bytes.data : "";

    switch (value->type) {
    case DB_INTEGER:
        return sqlite3_bind_int64(statement, position, value->integer);
    case DB_TEXT:
        return sqlite3_bind_text(statement, position, bytes, (int)value->bytes.len, SQLITE_STATIC);
    case DB_BLOB:
        return sqlite3_bind_blob(statement, position, bytes, (int)value->bytes.len, SQLITE_STATIC);
    default:
        return sqlite3_bind_null(statement, position);
    }
}

static bool sqlite_query(struct db *db, const char *sql, const struct db_value *values, size_t count)
{
    struct sqlite *sqlite = (struct sqlite *)db;

    finish_current(sqlite);
    if (db->error || !(sqlite->current = prepare(sqlite, sql)))
        return fail(sqlite);
    for (size_t i = 0; i < count; i++)
        if (bind_value(sqlite->current, (int)i + 1, &values[i]) != SQLITE_OK)
            return fail(sqlite);
    return sqlite_next(db);
}

static int64_t sqlite_integer(struct db *db, int column)
{
    return sqlite3_column_int64(((struct sqlite *)db)->current, column);
}

static struct span sqlite_bytes(struct db *db, int column)
{
    sqlite3_stmt *statement = ((struct sqlite *)db)->current;
    const uint8_t *data = sqlite3_column_blob(statement, column);

    return (struct span){data, (size_t)sqlite3_column_bytes(statement, column)};
}

static int64_t sqlite_changes(struct db *db)
{
    return sqlite3_changes64(((struct sqlite *)db)->connection);
}

static void sqlite_script(struct db *db, const char *sql)
{
    struct sqlite *sqlite = (struct sqlite *)db;

    finish_current(sqlite);
    if (!db->error && sqlite3_exec(sqlite->connection, sql, NULL, NULL, NULL) != SQLITE_OK)
        fail(sqlite);
}

static bool sqlite_begin(struct db *db, bool writes)
{
    struct sqlite *sqlite = (struct sqlite *)db;
    int64_t before = sqlite->data_version;

    db_query(db, writes ? "BEGIN IMMEDIATE" : "BEGIN");
    sqlite->data_version = db_query(db, "PRAGMA data_version") ? db_int(db, 0) : -1;
    return sqlite->data_version != before;
}

static int sqlite_end(struct db *db, bool commit)
{
    struct sqlite *sqlite = (struct sqlite *)db;

    if (commit)
        db_query(db, "COMMIT");
    finish_current(sqlite);
    if (!sqlite3_get_autocommit(sqlite->connection))
        sqlite3_exec(sqlite->connection, "ROLLBACK", NULL, NULL, NULL);
    int error = db->error;
    db->error = 0;
    return error;
}

static void sqlite_close(struct db *db)
{
    struct sqlite *sqlite = (struct sqlite *)db;

    for (size_t i = 0; i < STATEMENT_SLOTS; i++)
        sqlite3_finalize(sqlite->slots[i].statement);
    sqlite3_close(sqlite->connection);
    free(sqlite->path);
    free(sqlite);
}

/* SQLite's own handler backs off to 100 ms, and would rarely hit the short gaps between a busy writer's commits. */
static int wait_for_lock(void *context UNUSED, int tries)
{
    clock_sleep(BUSY_PAUSE_US);
    return (uint64_t)tries < BUSY_PATIENCE_US / BUSY_PAUSE_US;
}

static const struct db_driver driver = {sqlite_query,  sqlite_next,  sqlite_integer, sqlite_bytes, sqlite_changes,
                                        sqlite_script, sqlite_begin, sqlite_end,     sqlite_close};

/* The switch to WAL does not wait for its lock, so processes that start together have to try again. */
static void use_write_ahead_log(struct sqlite *sqlite)
{
    int status;

    for (int tries = 0;
         (status = sqlite3_exec(sqlite->connection, "PRAGMA journal_mode = WAL", NULL, NULL, NULL)) == SQLITE_BUSY &&
         wait_for_lock(NULL, tries);)
        tries++;
    if (status != SQLITE_OK)
        fail(sqlite);
}

int db_open_sqlite(const char *path, struct db **db)
{
    /* Made here so that it is private. SQLite gives its other files the same mode. */
    int fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0 && errno != EEXIST)
        return log_errno("cannot create %s", path);
    if (fd >= 0)
        close(fd);
    struct sqlite *sqlite = memory_alloc(sizeof *sqlite);
    sqlite->db.driver = &driver;
    sqlite->path = memory_format("%s", path);
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    if (sqlite3_open_v2(path, &sqlite->connection, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK) {
        fail(sqlite);
    } else {
        sqlite3_busy_handler(sqlite->connection, wait_for_lock, NULL);
        use_write_ahead_log(sqlite);
    }
    sqlite_script(&sqlite->db,
                  "PRAGMA synchronous = FULL; PRAGMA cache_size = -32768; PRAGMA wal_autocheckpoint = 16384;"
                  "PRAGMA journal_size_limit = 268435456; PRAGMA secure_delete = OFF");
    int error = sqlite->db.error;
    if (error)
        sqlite_close(&sqlite->db);
    else
        *db = &sqlite->db;
    return error;
}
