#include <stdio.h>

#include "cli/commands.h"
#include "common/json.h"
#include "common/number.h"
#include "control/ledger/move.h"

int run_ledger_move(const struct arguments *arguments, const struct settings *settings)
{
    json_t *counts;

    if (!settings->ledger.postgres)
        return command_misuse(
            arguments, "name the database to move to, with --postgres URL or ledger.postgres in the configuration");
    int error = ledger_move(&settings->ledger, settings->state_dir, &counts);
    if (!error && arguments->values[OPTION_JSON])
        error = json_write_new(json_incref(counts), "-");
    else if (!error)
        printf("Moved %s accounts and %s journal entries. Start the daemons with ledger.postgres set.\n",
               number_grouped(json_get_count(counts, "accounts")).text,
               number_grouped(json_get_count(counts, "journal")).text);
    json_decref(counts);
    return error ? EXIT_FAILED : EXIT_DONE;
}
