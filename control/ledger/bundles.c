#include "control/ledger/bundles.h"

#include <errno.h>

#include "common/log.h"
#include "common/text.h"

void bundles_load(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t to_us,
                  struct bundles *bundles)
{
    struct db *db = ledger_db(ledger);
    bool more = account->bundles_until_us > from_us &&
                db_query(db,
                         "SELECT id, name, tariffs, unit, remaining, starts, expires FROM bundles"
                         " WHERE account = ?1 AND expires > ?2 AND starts <= ?3 AND remaining > 0 ORDER BY expires, id",
                         DB_INT(account->id), DB_INT(from_us), DB_INT(to_us));

    for (bundles->count = 0; more && bundles->count < BUNDLES_MAX; more = db_next(db)) {
        struct bundle *bundle = &bundles->items[bundles->count++];
        *bundle = (struct bundle){.id = db_int(db, 0),
                                  .unit = (uint8_t)text_choose(db_span(db, 3), mode_names),
                                  .remaining = db_count(db, 4),
                                  .starts_us = db_count(db, 5),
                                  .expires_us = db_count(db, 6)};
        span_to_string(db_span(db, 1), bundle->name, sizeof bundle->name);
        span_to_string(db_span(db, 2), bundle->tariffs, sizeof bundle->tariffs);
    }
}

void bundle_take(struct ledger *ledger, int64_t bundle, int64_t units)
{
    db_query(ledger_db(ledger), "UPDATE bundles SET remaining = remaining - ?2 WHERE id = ?1", DB_INT(bundle),
             DB_INT(units));
}

static void add_bundle(struct ledger *ledger, struct account *account, const struct bundle *bundle)
{
    db_query(ledger_db(ledger),
             "INSERT INTO bundles (account, name, unit, tariffs, remaining, starts, expires) VALUES (?1, ?2, ?3, ?4, "
             "?5, ?6, ?7)",
             DB_INT(account->id), DB_STRING(bundle->name), DB_STRING(mode_names[bundle->unit]),
             DB_STRING(bundle->tariffs), DB_INT(bundle->remaining), DB_INT(bundle->starts_us),
             DB_INT(bundle->expires_us));
    account->bundles_until_us = max_u64(account->bundles_until_us, bundle->expires_us);
}

void ledger_note_refill(struct ledger *ledger, const struct account *account)
{
    db_query(ledger_db(ledger),
             "INSERT INTO refilled SELECT starved_account FROM credit_sessions WHERE starved_account = ?1 ON CONFLICT "
             "DO NOTHING",
             DB_INT(account->id));
}

int ledger_top_up(struct ledger *ledger, struct account *account, const struct topup *topup)
{
    struct db *db = ledger_db(ledger);
    struct span bundle = topup->bundle ? span_of(topup->bundle->name) : SPAN("");

    if (db_query(db, "SELECT account, amount, bundle FROM topups WHERE reference = ?1", DB_STRING(topup->reference))) {
        if (db_int(db, 0) == account->id && span_equal(db_span(db, 2), bundle) &&
            (bundle.len || db_int(db, 1) == topup->amount))
            return 1;
        return log_fail(-EEXIST, "the reference \"%s\" was used for another top-up; give each top-up its own",
                        topup->reference);
    }
    if (!ledger_can_take(account, topup->amount))
        return log_fail(-ERANGE, "the balance of %s would be too large; check the amount", account->msisdn);
    if (topup->amount < 0 && account->payment == PAYMENT_PREPAID &&
        account->balance - account->reserved < -topup->amount)
        return log_fail(-EDQUOT, "the bundle costs %s, and %s has only %s available; top it up first",
                        money_text(-topup->amount).text, account->msisdn,
                        money_text(account->balance - account->reserved).text);

    db_query(db, "INSERT INTO topups VALUES (?1, ?2, ?3, ?4)", DB_STRING(topup->reference), DB_INT(account->id),
             DB_INT(topup->amount), DB_SPAN(bundle));
    ledger_note_refill(ledger, account);
    if (topup->bundle)
        add_bundle(ledger, account, topup->bundle);
    ledger_post(ledger, account,
                &(struct entry){.time_us = topup->time_us,
                                .kind = topup->bundle ? SPAN("bundle") : SPAN("topup"),
                                .reference = span_of(topup->reference),
                                .detail = bundle,
                                .note = span_of(topup->note),
                                .amount = topup->amount});
    return db->error;
}
