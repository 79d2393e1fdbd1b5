/* What pricing needs from the ledger for one charge: a session's running total and the account's bundles. */
#pragma once

#include "control/rating/price.h"

struct wallet {
    struct span meter; /* the running total's name in the ledger, or empty when none is kept */
    struct running_total total;
    struct bundles bundles;
};

/* `meter` must outlive the wallet. */
void wallet_load(struct wallet *wallet, struct ledger *ledger, const struct account *account, struct span meter,
                 const struct quantity *quantity);
/* Stores what the price has used up. The money is the caller's to post. */
void wallet_spend(struct wallet *wallet, struct ledger *ledger, const struct account *account,
                  const struct price *price, uint64_t time_us);
