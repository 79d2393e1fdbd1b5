#include "control/ledger/move.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/json.h"
#include "common/log.h"
#include "common/mailbox.h"
#include "control/ledger/db.h"
#include "control/ledger/schema.h"

#define COLUMNS_MAX 24

struct move {
    struct db *from, *to;
    struct letters texts; /* a statement's address names it, so they all last until the end */
};

static const char *keep(struct move *move, struct buffer *text)
{
    buffer_append(text, SPAN("\0"));
    letters_add(&move->texts, (union letter){text->data});
    return (char *)text->data;
}

static struct db_value read_value(struct db *db, int column)
{
    struct span type = db_span(db, 2 * column + 1);

    if (span_equal(type, SPAN("integer")))
        return DB_INT(db_int(db, 2 * column));
    if (span_equal(type, SPAN("null")))
        return (struct db_value){DB_NULL, 0, SPAN_NONE};
    return (struct db_value){span_equal(type, SPAN("blob")) ? DB_BLOB : DB_TEXT, .bytes = db_span(db, 2 * column)};
}

static uint64_t copy_table(struct move *move, const char *table)
{
    struct db *from = move->from;
    struct buffer select = {0};
    struct buffer insert = {0};
    struct buffer count_on = {0};
    struct db_value values[COLUMNS_MAX];
    int count = 0;
    uint64_t rows = 0;

    buffer_printf(&insert, "INSERT INTO %s VALUES ", table);
    for (bool more = db_query(from, "SELECT name, type FROM pragma_table_info(?1) ORDER BY cid", DB_STRING(table));
         more && count < COLUMNS_MAX; more = db_next(from), count++) {
        int len = (int)db_span(from, 0).len;
        const uint8_t *name = db_span(from, 0).data;

        buffer_printf(&select, "%s \"%.*s\", typeof(\"%.*s\")", count ? "," : "SELECT", len, name, len, name);
        buffer_printf(&insert, "%c?%d", count ? ',' : '(', count + 1);
        if (span_equal(db_span(from, 1), SPAN("INTEGER")))
            buffer_printf(&count_on,
                          "SELECT setval(pg_get_serial_sequence('%s', '%.*s'), greatest(max(%.*s), 1)) FROM %s", table,
                          len, name, len, name, table);
    }
    buffer_printf(&select, " FROM %s", table);
    buffer_append(&insert, SPAN(")"));
    const char *inserting = keep(move, &insert);
    for (bool more = db_query(from, keep(move, &select)); more && !move->to->error; more = db_next(from), rows++) {
        for (int i = 0; i < count; i++)
            values[i] = read_value(from, i);
        move->to->driver->query(move->to, inserting, values, (size_t)count);
    }
    if (count_on.len)
        db_query(move->to, keep(move, &count_on));
    return rows;
}

static int64_t sum_of_balances(struct db *db)
{
    return db_query(db, "SELECT sum(balance % 1000000007) FROM accounts") ? db_int(db, 0) : 0;
}

static int copy_all(struct move *move, json_t *counts)
{
    const char *table;
    json_t *count;

    if (schema_migrate(move->from, schema_steps, schema_version) < 0 ||
        schema_migrate(move->to, schema_steps, schema_version) < 0)
        return -EIO;
    if (db_query(move->to, "SELECT 1 FROM accounts LIMIT 1"))
        return log_fail(-EEXIST,
                        "the ledger in PostgreSQL has accounts already; move into an empty database or schema");
    db_query(move->to, "DELETE FROM facts");
    for (bool more =
             db_query(move->from,
                      "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY name");
         more; more = db_next(move->from))
        json_object_setn_new(counts, (const char *)db_span(move->from, 0).data, db_span(move->from, 0).len,
                             json_null());
    json_object_foreach (counts, table, count)
        json_object_set_new(counts, table, json_count(copy_table(move, table)));
    db_query(move->to, "DELETE FROM facts WHERE name = 'moved'");
    db_query(move->from, "INSERT INTO facts VALUES ('moved', 1, '') ON CONFLICT DO NOTHING");
    if (sum_of_balances(move->from) != sum_of_balances(move->to) && !move->to->error)
        return log_fail(-EIO,
                        "the balances differ after copying, so nothing was moved; stop the daemons, and run it again");
    return move->from->error ? move->from->error : move->to->error;
}

/* The old one is closed for good before the new one is committed, so that there are never two. Either can be run again.
 */
int ledger_move(const struct ledger_settings *settings, const char *state_dir, json_t **counts)
{
    char *path = memory_format("%s/ledger.sqlite", state_dir);
    struct move move = {0};
    int error =
        access(path, F_OK) < 0 ? log_errno("there is no ledger to move at %s", path) : db_open_sqlite(path, &move.from);

    *counts = json_object();
    if (!error && !(error = db_open_postgres(settings->postgres, &move.to))) {
        move.from->driver->begin(move.from, true);
        move.to->driver->begin(move.to, true);
        error = copy_all(&move, *counts);
        error = move.from->driver->end(move.from, !error) < 0 ? -EIO : error;
        error = move.to->driver->end(move.to, !error) < 0 ? -EIO : error;
        move.to->driver->close(move.to);
    }
    if (move.from)
        move.from->driver->close(move.from);
    while (move.texts.count)
        free(move.texts.items[--move.texts.count].pointer);
    free(move.texts.items);
    free(path);
    return error;
}
