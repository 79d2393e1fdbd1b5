/* What the account commands share. */
#pragma once

#include "cli/commands.h"

/* It runs inside a transaction, which is committed if it returns EXIT_DONE. What it leaves in `*result` is then
 * printed. */
typedef int account_work_fn(const struct arguments *arguments, const struct settings *settings, struct ledger *ledger,
                            json_t **result);

int account_run(const struct arguments *arguments, const struct settings *settings, bool writes, account_work_fn *work,
                void (*print)(const json_t *result));
/* The account that the first operand names by MSISDN or IMSI. NULL after an error message. */
struct account *account_named(const struct arguments *arguments, struct ledger *ledger);
/* Leaves `*time_us` alone when the option is absent. Returns an exit status. */
int account_read_time(const struct arguments *arguments, enum option_id option, uint64_t *time_us);
