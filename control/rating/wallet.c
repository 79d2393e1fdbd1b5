#include "control/rating/wallet.h"

void wallet_load(struct wallet *wallet, struct ledger *ledger, const struct account *account, struct span meter,
                 const struct quantity *quantity)
{
    struct db *db = ledger_db(ledger);

    wallet->meter = meter;
    wallet->total = (struct running_total){0};
    if (meter.len && db_query(db, "SELECT used, billed, carry FROM meters WHERE account = ?1 AND name = ?2",
                              DB_INT(account->id), DB_SPAN(meter)))
        wallet->total = (struct running_total){db_count(db, 0), db_count(db, 1), db_count(db, 2)};
    bundles_load(ledger, account, quantity->start_us, quantity->end_us, &wallet->bundles);
}

void wallet_spend(struct wallet *wallet, struct ledger *ledger, const struct account *account,
                  const struct price *price, uint64_t time_us)
{
    wallet->total = price->total;
    if (wallet->meter.len)
        db_query(ledger_db(ledger),
                 "INSERT INTO meters VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (account, name) DO UPDATE SET"
                 " used = ?3, billed = ?4, carry = ?5, time = CASE WHEN meters.time > ?6 THEN meters.time ELSE ?6 END",
                 DB_INT(account->id), DB_SPAN(wallet->meter), DB_INT(price->total.used), DB_INT(price->total.billed),
                 DB_INT(price->total.carry), DB_INT(time_us));
    for (size_t i = 0; i < wallet->bundles.count; i++) {
        if (price->taken[i])
            bundle_take(ledger, wallet->bundles.items[i].id, (int64_t)price->taken[i]);
        wallet->bundles.items[i].remaining -= price->taken[i];
    }
}
