/* Accounts and statements as JSON, the same for the commands and the API. */
#pragma once

#include "common/json.h"
#include "control/ledger/ledger.h"

json_t *view_account(const struct account *account, const char *currency);
/* The same with its bundles. */
json_t *view_account_in_full(struct ledger *ledger, const struct account *account);
/* At most `limit` of those whose MSISDN begins with `start`. */
json_t *view_accounts(struct ledger *ledger, const char *start, uint64_t limit);
/* The account, with `credited`, `charged` and `entries` for that time. */
json_t *view_statement(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t until_us);
