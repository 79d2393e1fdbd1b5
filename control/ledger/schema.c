#include "control/ledger/schema.h"

#include <errno.h>
#include <inttypes.h>

#include "common/log.h"

/* Times are microseconds since 1970 and amounts are millionths. docs/ledger.md describes the tables. */
const char *const schema_steps[] = {
    "CREATE TABLE accounts ("
    " id INTEGER PRIMARY KEY, msisdn TEXT NOT NULL UNIQUE, imsi TEXT UNIQUE, payment TEXT NOT NULL, plan TEXT NOT NULL,"
    " balance BIGINT NOT NULL, reserved BIGINT NOT NULL, last_entry BIGINT NOT NULL, bundles_until BIGINT NOT NULL);"
    "CREATE TABLE journal ("
    " id INTEGER PRIMARY KEY, account BIGINT NOT NULL, previous BIGINT NOT NULL, time BIGINT NOT NULL,"
    " kind TEXT NOT NULL, reference TEXT NOT NULL, amount BIGINT NOT NULL, balance BIGINT NOT NULL,"
    " service TEXT NOT NULL, detail TEXT NOT NULL, note TEXT NOT NULL,"
    " bytes BIGINT NOT NULL, seconds BIGINT NOT NULL, events BIGINT NOT NULL, from_bundle BIGINT NOT NULL);"
    "CREATE TABLE topups (reference TEXT PRIMARY KEY, account BIGINT NOT NULL, amount BIGINT NOT NULL, bundle TEXT NOT "
    "NULL) WITHOUT ROWID;"
    "CREATE TABLE bundles ("
    " id INTEGER PRIMARY KEY, account BIGINT NOT NULL, name TEXT NOT NULL, unit TEXT NOT NULL, tariffs TEXT NOT NULL,"
    " remaining BIGINT NOT NULL, starts BIGINT NOT NULL, expires BIGINT NOT NULL);"
    "CREATE INDEX bundles_of_account ON bundles (account, expires);"
    "CREATE TABLE credit_sessions ("
    " id INTEGER PRIMARY KEY, name BLOB NOT NULL UNIQUE, check_at BIGINT NOT NULL, starved_account BIGINT, state BLOB "
    "NOT NULL);"
    "CREATE INDEX credit_sessions_by_time ON credit_sessions (check_at);"
    "CREATE INDEX starved_sessions ON credit_sessions (starved_account) WHERE starved_account IS NOT NULL;"
    "CREATE TABLE refilled (account INTEGER PRIMARY KEY);"
    "CREATE TABLE rated (id TEXT PRIMARY KEY, time BIGINT NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE rated_files (name TEXT PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TABLE meters ("
    " account BIGINT NOT NULL, name TEXT NOT NULL, used BIGINT NOT NULL, billed BIGINT NOT NULL, carry BIGINT NOT NULL,"
    " time BIGINT NOT NULL, PRIMARY KEY (account, name)) WITHOUT ROWID;"
    "CREATE TABLE lone_events ("
    " id INTEGER PRIMARY KEY, account BIGINT NOT NULL, rating_group BIGINT NOT NULL, from_server BIGINT NOT NULL,"
    " starts BIGINT NOT NULL, time BIGINT NOT NULL, events BIGINT NOT NULL, charged BIGINT NOT NULL);"
    "CREATE INDEX lone_events_of_account ON lone_events (account, rating_group, from_server, time);",

    "CREATE TABLE call_media ("
    " id INTEGER PRIMARY KEY, bearer TEXT NOT NULL, entry BIGINT NOT NULL, subscriber TEXT NOT NULL, server TEXT NOT "
    "NULL,"
    " starts BIGINT NOT NULL, ends BIGINT NOT NULL, bytes_left BIGINT NOT NULL);"
    "CREATE INDEX call_media_of_bearer ON call_media (bearer, ends);"
    "CREATE TABLE early_media ("
    " bearer TEXT NOT NULL, id TEXT NOT NULL, starts BIGINT NOT NULL, ends BIGINT NOT NULL, joined BIGINT NOT NULL,"
    " payment BLOB NOT NULL, record BLOB NOT NULL, PRIMARY KEY (bearer, id));"
    "CREATE TABLE carried (entry INTEGER PRIMARY KEY, bytes BIGINT NOT NULL);"
    "CREATE TABLE unmatched (id TEXT PRIMARY KEY, type TEXT NOT NULL, msisdn TEXT NOT NULL, time BIGINT NOT NULL) "
    "WITHOUT ROWID;",
};

const size_t schema_version = COUNT_OF(schema_steps);

int schema_migrate(struct db *db, const char *const *steps, size_t count)
{
    db->driver->script(
        db, "CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, number BIGINT NOT NULL, text TEXT NOT NULL)");
    uint64_t found = db_query(db, "SELECT number FROM facts WHERE name = 'schema_version'") ? db_count(db, 0) : 0;

    if (found > count)
        return log_fail(-EPROTO,
                        "the database has schema version %" PRIu64
                        ", and this release knows up to %zu; use a newer release",
                        found, count);
    for (size_t version = found; version < count; version++)
        db->driver->script(db, steps[version]);
    if (found < count)
        db_query(db, "INSERT INTO facts VALUES ('schema_version', ?1, '') ON CONFLICT (name) DO UPDATE SET number = ?1",
                 DB_INT(count));
    return db->error ? db->error : (int)found;
}
