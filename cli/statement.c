#include "cli/account.h"
#include "common/clock.h"
#include "control/ledger/views.h"

/* Six decimals line up in a column. */
static void pad_amount(json_t *row, const char *key)
{
    const char *amount = json_get_text(row, key);
    json_object_set_new(row, key, json_sprintf("%s%.*s", amount, 7 - (int)strlen(strchr(amount, '.')), "0000"));
}

static void print_statement(const json_t *result)
{
    static const struct column columns[] = {{"time", "Time (UTC)", false}, {"service", "Item", false},
                                            {"detail", "Detail", false},   {"bytes", "Bytes", true},
                                            {"seconds", "Seconds", true},  {"events", "Events", true},
                                            {"amount", "Amount", true},    {"balance", "Balance", true},
                                            {"note", "", false},           {0}};
    json_t *entries = json_object_get(result, "entries");

    for (size_t i = 0; i < json_array_size(entries); i++) {
        json_t *row = json_array_get(entries, i);
        const char *time = json_get_text(row, "time");
        json_object_set_new(row, "time", json_sprintf("%.10s %.8s", time, time + 11));
        pad_amount(row, "amount");
        pad_amount(row, "balance");

        if (!json_object_get(row, "service"))
            json_object_set(row, "service", json_object_get(row, "kind"));
        if (!json_object_get(row, "detail") && !strcmp(json_get_text(row, "kind"), "topup"))
            json_object_set(row, "detail", json_object_get(row, "reference"));
        if (!json_object_get(row, "note") && json_object_get(row, "from_bundle"))
            json_object_set_new(row, "note", json_string("bundle"));
    }
    printf("Statement for %s (%s)\n\n", json_get_text(result, "msisdn"), json_get_text(result, "payment"));
    table_print(stdout, entries, columns);
    printf("\nCredited %s, charged %s. The balance is %s %s\n", json_get_text(result, "credited"),
           json_get_text(result, "charged"), json_get_text(result, "balance"), json_get_text(result, "currency"));
}

static int make_statement(const struct arguments *arguments, const struct settings *settings UNUSED,
                          struct ledger *ledger, json_t **result)
{
    static const struct column columns[] = {{.key = "time"},
                                            {.key = "kind"},
                                            {.key = "reference"},
                                            {.key = "service"},
                                            {.key = "detail"},
                                            {.key = "bytes"},
                                            {.key = "seconds"},
                                            {.key = "events"},
                                            {.key = "from_bundle"},
                                            {.key = "amount", .is_number = true},
                                            {.key = "balance", .is_number = true},
                                            {.key = "note"},
                                            {0}};
    uint64_t from_us = 0;
    uint64_t until_us = INT64_MAX;
    enum output_format format;

    if (table_format(arguments, &format) || account_read_time(arguments, OPTION_FROM, &from_us) ||
        account_read_time(arguments, OPTION_UNTIL, &until_us))
        return EXIT_USAGE;
    const struct account *account = account_named(arguments, ledger);
    if (!account)
        return EXIT_FAILED;

    json_t *statement = view_statement(ledger, account, from_us, until_us);
    json_t *entries = json_object_get(statement, "entries");

    /* A table has one column for both kinds of bytes. */
    for (size_t i = 0; i < json_array_size(entries) && format != OUTPUT_JSON; i++)
        json_object_set(json_array_get(entries, i), "bytes",
                        json_object_get(json_array_get(entries, i), "media_bytes"));
    if (format == OUTPUT_CSV) {
        json_incref(entries);
        json_decref(statement);
        return table_output(format, entries, columns) < 0 ? EXIT_FAILED : EXIT_DONE;
    }
    *result = statement;
    return EXIT_DONE;
}

int run_account_statement(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, false, make_statement, print_statement);
}
