/* Accounts and their journal. Everything happens between ledger_begin() and ledger_commit() or ledger_rollback(). */
#pragma once

#include "common/bearer.h"
#include "common/money.h"
#include "control/ledger/db.h"

#define PLAN_NAME_MAX 32
#define REFERENCE_MAX 128

struct ledger_settings {
    const char *currency; /* NULL to go by the ledger's own */
    const char *accounts; /* a CSV file that a new ledger starts with, or NULL */
    const char *postgres; /* a connection URL, or NULL for SQLite in the state directory */
};

extern const struct config_field ledger_fields[];

struct account {
    int64_t id;
    char msisdn[IDENTITY_DIGITS_MAX + 1];
    char imsi[IDENTITY_DIGITS_MAX + 1];
    char plan[PLAN_NAME_MAX + 1];
    uint8_t payment;
    bool is_dirty;
    money balance, reserved;
    int64_t last_entry;
    uint64_t bundles_until_us; /* when its last bundle expires */
};

/* A line of the journal. `amount` is what it adds to the balance. */
struct entry {
    uint64_t time_us;
    struct span kind, reference, service, detail, note;
    money amount;
    money balance; /* afterwards; the ledger fills it in */
    uint64_t bytes, seconds, events, from_bundle;
    uint64_t media_bytes; /* of a call; the ledger fills it in */
};

struct ledger;

/* Creates or migrates it as needed. */
int ledger_open(const struct ledger_settings *settings, const char *state_dir, struct ledger **ledger);
void ledger_close(struct ledger *ledger);
struct db *ledger_db(struct ledger *ledger);
/* Empty when none was ever configured. */
const char *ledger_currency(const struct ledger *ledger);

void ledger_begin(struct ledger *ledger, bool writes);
/* Durable when it returns 0. After any failure since the beginning, it rolls back and returns that. */
int ledger_commit(struct ledger *ledger);
void ledger_rollback(struct ledger *ledger);

/* By MSISDN, else by IMSI; either may be empty. NULL when there is none. Valid until the transaction ends. */
struct account *ledger_find(struct ledger *ledger, struct span msisdn, struct span imsi);
struct account *ledger_find_id(struct ledger *ledger, int64_t id);
/* With the identity, payment and plan of `details`, and `balance` as the opening entry. -EEXIST is not logged. */
int ledger_add(struct ledger *ledger, const struct account *details, uint64_t now_us);
/* Call it after changing an account's members other than through ledger_post(). */
void ledger_touch(struct ledger *ledger, struct account *account);
/* Whether the balance would stay within MONEY_MAX either way. */
bool ledger_can_take(const struct account *account, money amount);
/* The only way that a balance changes. */
void ledger_post(struct ledger *ledger, struct account *account, const struct entry *entry);

/* In order, at most `limit` of those whose MSISDN begins with `start`. The callbacks must not use the ledger. */
void ledger_each_account(struct ledger *ledger, const char *start, uint64_t limit,
                         void (*visit)(void *context, const struct account *account), void *context);
/* In the order they were posted, those with `from_us` <= time < `until_us`. */
void ledger_each_entry(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t until_us,
                       void (*visit)(void *context, const struct entry *entry), void *context);

/* Named numbers that belong to the ledger as a whole. 0 until set. */
uint64_t ledger_fact(struct ledger *ledger, const char *name);
void ledger_set_fact(struct ledger *ledger, const char *name, uint64_t number);
