#include "control/ledger/ledger.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"
#include "common/names.h"
#include "common/text.h"
#include "common/trace.h"
#include "control/ledger/import.h"
#include "control/ledger/schema.h"

/* Names under which accounts are cached. Past this the cache starts afresh with the next transaction. */
#define CACHED_NAMES_MAX 500000
#define ACCOUNT_COLUMNS "id, msisdn, imsi, payment, plan, balance, reserved, last_entry, bundles_until"

struct account_list {
    struct account **items;
    size_t count, capacity;
};

struct ledger {
    struct db *db;
    char currency[4];
    bool can_move; /* it is in SQLite, and open */
    bool has_moved;
    int64_t last_entry; /* 0 when it has to be looked up */
    /* Accounts stay in memory for as long as no other process writes, and are written back at each commit. */
    struct names names;
    struct account_list by_name, cached, dirty;
};

static int read_currency(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span text = config_text(value);
    char *code = config_alloc(value.config, 4);

    for (size_t i = 0; i < 3; i++) {
        if (text.len != 3 || !ascii_is_alnum(text.data[i]) || ascii_is_digit(text.data[i]))
            return config_expected(value, "a currency code such as EUR");
        code[i] = (char)(text.data[i] & ~32);
    }
    *(const char **)out = code;
    return 0;
}

const struct config_field ledger_fields[] = {
    {CONFIG_FIELD(struct ledger_settings, currency, read_currency)},
    {CONFIG_FIELD(struct ledger_settings, postgres, config_string)},
    {CONFIG_FIELD(struct ledger_settings, accounts, config_path)},
    {0},
};

static void list_add(struct account_list *list, struct account *account)
{
    list->items = memory_grow(list->items, &list->capacity, list->count + 1, sizeof(void *));
    list->items[list->count++] = account;
}

static void clear_cache(struct ledger *ledger)
{
    while (ledger->cached.count)
        free(ledger->cached.items[--ledger->cached.count]);
    ledger->by_name.count = ledger->dirty.count = 0;
    ledger->last_entry = 0;
    if (ledger->names.count) {
        names_free(&ledger->names);
        names_init(&ledger->names, 0);
    }
}

static int agree_on_currency(struct ledger *ledger, const char *configured)
{
    if (db_query(ledger->db, "SELECT text FROM facts WHERE name = 'currency'"))
        span_to_string(db_span(ledger->db, 0), ledger->currency, sizeof ledger->currency);
    if (!configured || !strcmp(configured, ledger->currency))
        return 0;
    if (ledger->currency[0])
        return log_fail(-EINVAL, "the ledger is kept in %s, but ledger.currency says %s; one ledger has one currency",
                        ledger->currency, configured);
    span_to_string(span_of(configured), ledger->currency, sizeof ledger->currency);
    db_query(ledger->db, "INSERT INTO facts VALUES ('currency', 0, ?1)", DB_STRING(configured));
    return 0;
}

static void refuse_if_moved(struct ledger *ledger)
{
    if (!ledger->has_moved && (ledger->has_moved = ledger_fact(ledger, "moved")))
        ledger->db->error =
            log_fail(-ESTALE, "the ledger in the state directory has moved to PostgreSQL; set ledger.postgres");
}

static int prepare(struct ledger *ledger, const struct ledger_settings *settings, const char *sqlite_path)
{
    ledger_begin(ledger, true);
    int version = schema_migrate(ledger->db, schema_steps, schema_version);
    int error = version < 0 ? version : agree_on_currency(ledger, settings->currency);

    if (!error && !version && settings->postgres && !access(sqlite_path, F_OK))
        error = log_fail(-EEXIST,
                         "the ledger in PostgreSQL is new, but %s exists; bring it over with: tollgate ledger move",
                         sqlite_path);
    if ((ledger->can_move = !settings->postgres))
        refuse_if_moved(ledger);
    if (!error && !version && settings->accounts)
        error = accounts_import(ledger, settings->accounts, clock_now_us(), &(struct import_counts){0});
    if (!error)
        return ledger_commit(ledger);
    ledger_rollback(ledger);
    return error;
}

int ledger_open(const struct ledger_settings *settings, const char *state_dir, struct ledger **opened)
{
    struct ledger *ledger = memory_alloc(sizeof *ledger);
    char *path = memory_format("%s/ledger.sqlite", state_dir);
    int error = file_make_directory(state_dir);

    names_init(&ledger->names, 0);
    if (!error)
        error =
            settings->postgres ? db_open_postgres(settings->postgres, &ledger->db) : db_open_sqlite(path, &ledger->db);
    if (!error)
        error = prepare(ledger, settings, path);
    if (error)
        ledger_close(ledger);
    else
        *opened = ledger;
    free(path);
    return error;
}

void ledger_close(struct ledger *ledger)
{
    clear_cache(ledger);
    if (ledger->db)
        ledger->db->driver->close(ledger->db);
    names_free(&ledger->names);
    free(ledger->by_name.items);
    free(ledger->cached.items);
    free(ledger->dirty.items);
    free(ledger);
}

struct db *ledger_db(struct ledger *ledger)
{
    return ledger->db;
}

const char *ledger_currency(const struct ledger *ledger)
{
    return ledger->currency;
}

void ledger_begin(struct ledger *ledger, bool writes)
{
    bool has_changed = ledger->db->driver->begin(ledger->db, writes);

    if (has_changed || ledger->names.count > CACHED_NAMES_MAX)
        clear_cache(ledger);
    if (has_changed && ledger->can_move)
        refuse_if_moved(ledger);
    if (ledger->has_moved)
        ledger->db->error = -ESTALE;
}

int ledger_commit(struct ledger *ledger)
{
    while (ledger->dirty.count) {
        struct account *account = ledger->dirty.items[--ledger->dirty.count];
        db_query(ledger->db,
                 "UPDATE accounts SET balance = ?2, reserved = ?3, last_entry = ?4, bundles_until = ?5 WHERE id = ?1",
                 DB_INT(account->id), DB_INT(account->balance), DB_INT(account->reserved), DB_INT(account->last_entry),
                 DB_INT(account->bundles_until_us));
        account->is_dirty = false;
    }
    int error = ledger->db->driver->end(ledger->db, true);
    if (error)
        clear_cache(ledger);
    return error;
}

void ledger_rollback(struct ledger *ledger)
{
    ledger->db->driver->end(ledger->db, false);
    clear_cache(ledger);
}

static struct account read_account(struct db *db)
{
    int payment = text_choose(db_span(db, 3), payment_names);
    struct account account = {.id = db_int(db, 0),
                              .payment = (uint8_t)(payment < 0 ? PAYMENT_UNKNOWN : payment),
                              .balance = db_int(db, 5),
                              .reserved = db_int(db, 6),
                              .last_entry = db_int(db, 7),
                              .bundles_until_us = db_count(db, 8)};

    span_to_string(db_span(db, 1), account.msisdn, sizeof account.msisdn);
    span_to_string(db_span(db, 2), account.imsi, sizeof account.imsi);
    span_to_string(db_span(db, 4), account.plan, sizeof account.plan);
    return account;
}

struct cache_name {
    uint8_t kind;
    uint8_t bytes[IDENTITY_DIGITS_MAX];
};

static struct cache_name cache_name(uint8_t kind, struct span identity)
{
    struct cache_name name = {.kind = kind};

    span_put(name.bytes, identity);
    return name;
}

static struct account *cache_find(const struct ledger *ledger, struct cache_name name)
{
    uint32_t number = names_find(&ledger->names, (struct span){&name.kind, sizeof name});
    return number == NAMES_ABSENT ? NULL : ledger->by_name.items[number];
}

static struct account *cache_add(struct ledger *ledger, struct cache_name name, struct account *account)
{
    names_add(&ledger->names, (struct span){&name.kind, sizeof name});
    list_add(&ledger->by_name, account);
    return account;
}

static struct cache_name id_name(int64_t id)
{
    return cache_name('#', (struct span){(uint8_t *)&id, sizeof id});
}

/* The row just selected, unless that account is in memory already under another name. */
static struct account *adopt_row(struct ledger *ledger)
{
    struct cache_name name = id_name(db_int(ledger->db, 0));
    struct account *account = cache_find(ledger, name);

    if (account)
        return account;
    account = memory_alloc(sizeof *account);
    *account = read_account(ledger->db);
    list_add(&ledger->cached, account);
    return cache_add(ledger, name, account);
}

static struct account *find_by(struct ledger *ledger, uint8_t kind, const char *sql, struct span identity)
{
    if (!identity.len || identity.len > IDENTITY_DIGITS_MAX)
        return NULL;
    struct cache_name name = cache_name(kind, identity);
    struct account *account = cache_find(ledger, name);

    return account || !db_query(ledger->db, sql, DB_SPAN(identity)) ? account
                                                                    : cache_add(ledger, name, adopt_row(ledger));
}

struct account *ledger_find(struct ledger *ledger, struct span msisdn, struct span imsi)
{
    struct account *account =
        find_by(ledger, 'm', "SELECT " ACCOUNT_COLUMNS " FROM accounts WHERE msisdn = ?1", msisdn);
    return account ? account : find_by(ledger, 'i', "SELECT " ACCOUNT_COLUMNS " FROM accounts WHERE imsi = ?1", imsi);
}

struct account *ledger_find_id(struct ledger *ledger, int64_t id)
{
    struct account *account = cache_find(ledger, id_name(id));
    return account || !db_query(ledger->db, "SELECT " ACCOUNT_COLUMNS " FROM accounts WHERE id = ?1", DB_INT(id))
               ? account
               : adopt_row(ledger);
}

static void write_entry(struct ledger *ledger, struct account *account, const struct entry *entry)
{
    if (!ledger->last_entry && db_query(ledger->db, "SELECT max(id) FROM journal"))
        ledger->last_entry = db_int(ledger->db, 0);
    ledger->last_entry++;
    account->balance += entry->amount;
    db_query(ledger->db,
             "INSERT INTO journal VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15)",
             DB_INT(ledger->last_entry), DB_INT(account->id), DB_INT(account->last_entry), DB_INT(entry->time_us),
             DB_SPAN(entry->kind), DB_SPAN(entry->reference), DB_INT(entry->amount), DB_INT(account->balance),
             DB_SPAN(entry->service), DB_SPAN(entry->detail), DB_SPAN(entry->note), DB_INT(entry->bytes),
             DB_INT(entry->seconds), DB_INT(entry->events), DB_INT(entry->from_bundle));
    account->last_entry = ledger->last_entry;
}

int ledger_add(struct ledger *ledger, const struct account *details, uint64_t now_us)
{
    struct db *db = ledger->db;

    if (db_query(db, "SELECT 1 FROM accounts WHERE msisdn = ?1 OR imsi = ?2", DB_STRING(details->msisdn),
                 DB_STRING_OR_NULL(details->imsi)))
        return -EEXIST;
    struct account account = {.id = db_query(db, "SELECT max(id) FROM accounts") ? db_int(db, 0) + 1 : 1};
    if (details->balance)
        write_entry(ledger, &account,
                    &(struct entry){.time_us = now_us, .kind = SPAN("opening"), .amount = details->balance});
    db_query(db, "INSERT INTO accounts (" ACCOUNT_COLUMNS ") VALUES (?1, ?2, ?3, ?4, ?5, ?6, 0, ?7, 0)",
             DB_INT(account.id), DB_STRING(details->msisdn), DB_STRING_OR_NULL(details->imsi),
             DB_STRING(payment_names[details->payment]), DB_STRING(details->plan), DB_INT(account.balance),
             DB_INT(account.last_entry));
    return db->error;
}

void ledger_touch(struct ledger *ledger, struct account *account)
{
    if (!account->is_dirty)
        list_add(&ledger->dirty, account);
    account->is_dirty = true;
}

bool ledger_can_take(const struct account *account, money amount)
{
    return llabs(amount) <= MONEY_MAX && llabs(account->balance + amount) <= MONEY_MAX;
}

void ledger_post(struct ledger *ledger, struct account *account, const struct entry *entry)
{
    write_entry(ledger, account, entry);
    ledger_touch(ledger, account);
    if (UNLIKELY(trace_is_on()))
        trace(account->msisdn, PARTY_ledger, PARTY_ledger, "%.*s %s%s%.*s, leaving %s", (int)entry->kind.len,
              entry->kind.data, money_text(entry->amount).text, entry->service.len ? " for " : "",
              (int)entry->service.len, entry->service.len ? (const char *)entry->service.data : "",
              money_text(account->balance).text);
}

void ledger_each_account(struct ledger *ledger, const char *start, uint64_t limit,
                         void (*visit)(void *, const struct account *), void *context)
{
    for (bool more = db_query(
             ledger->db,
             "SELECT " ACCOUNT_COLUMNS
             " FROM accounts WHERE msisdn >= ?1 AND msisdn <= ?1 || '999999999999999' ORDER BY msisdn LIMIT ?2",
             DB_STRING(start), DB_INT(limit));
         more; more = db_next(ledger->db)) {
        struct account account = read_account(ledger->db);
        visit(context, &account);
    }
}

/* Each entry names the account's previous one. An index would cost a random write for every record rated. */
void ledger_each_entry(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t until_us,
                       void (*visit)(void *, const struct entry *), void *context)
{
    struct db *db = ledger->db;
    bool more = db_query(
        db,
        "WITH RECURSIVE chain (id) AS (SELECT CAST(?1 AS BIGINT) UNION ALL SELECT previous FROM journal JOIN chain "
        "USING (id))"
        " SELECT time, kind, reference, service, detail, note, amount, balance, journal.bytes, seconds, events, "
        "from_bundle,"
        " coalesce(carried.bytes, 0) FROM journal LEFT JOIN carried ON entry = id WHERE id IN (SELECT id FROM chain) "
        "AND time >= ?2 AND time < ?3 ORDER BY id",
        DB_INT(account->last_entry), DB_INT(from_us), DB_INT(until_us));

    for (; more; more = db_next(db))
        visit(context, &(struct entry){db_count(db, 0), db_span(db, 1), db_span(db, 2), db_span(db, 3), db_span(db, 4),
                                       db_span(db, 5), db_int(db, 6), db_int(db, 7), db_count(db, 8), db_count(db, 9),
                                       db_count(db, 10), db_count(db, 11), db_count(db, 12)});
}

uint64_t ledger_fact(struct ledger *ledger, const char *name)
{
    return db_query(ledger->db, "SELECT number FROM facts WHERE name = ?1", DB_STRING(name)) ? db_count(ledger->db, 0)
                                                                                             : 0;
}

void ledger_set_fact(struct ledger *ledger, const char *name, uint64_t number)
{
    db_query(ledger->db, "INSERT INTO facts VALUES (?1, ?2, '') ON CONFLICT (name) DO UPDATE SET number = ?2",
             DB_STRING(name), DB_INT(number));
}
