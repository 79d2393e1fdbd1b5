#include "cli/account.h"

#include <errno.h>
#include <inttypes.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/number.h"
#include "common/text.h"
#include "control/ledger/import.h"
#include "control/ledger/views.h"

int account_run(const struct arguments *arguments, const struct settings *settings, bool writes, account_work_fn *work,
                void (*print)(const json_t *))
{
    struct ledger *ledger;
    json_t *result = NULL;

    pricing_prepare(&settings->pricing);
    if (ledger_open(&settings->ledger, settings->state_dir, &ledger) < 0)
        return EXIT_FAILED;
    ledger_begin(ledger, writes);
    int status = work(arguments, settings, ledger, &result);
    if (status)
        ledger_rollback(ledger);
    else if (ledger_commit(ledger) < 0)
        status = EXIT_FAILED;
    ledger_close(ledger);

    if (!status && result && arguments->values[OPTION_JSON])
        status = json_write_new(json_incref(result), "-") < 0 ? EXIT_FAILED : EXIT_DONE;
    else if (!status && result)
        print(result);
    json_decref(result);
    return status;
}

struct account *account_named(const struct arguments *arguments, struct ledger *ledger)
{
    char digits[IDENTITY_DIGITS_MAX + 1] = "";

    bearer_identity_parse(span_of(arguments->operands[0]), digits);
    struct account *account = ledger_find(ledger, span_of(digits), span_of(digits));
    if (!account && !ledger_db(ledger)->error)
        log_error("there is no account %s (see: tollgate account list)", arguments->operands[0]);
    return account;
}

int account_read_time(const struct arguments *arguments, enum option_id option, uint64_t *time_us)
{
    const char *text = arguments->values[option];
    struct moment moment;

    if (!text)
        return EXIT_DONE;
    if (calendar_parse_moment(span_of(text), &moment) < 0)
        return command_misuse(arguments, "expected a date such as 2026-03-01 or 2026-03-01T06:00:00Z, found \"%s\"",
                              text);
    *time_us = calendar_resolve(moment);
    return EXIT_DONE;
}

static void print_account(const json_t *account)
{
    static const char *const keys[] = {"msisdn",  "imsi",     "payment",  "plan",
                                       "balance", "reserved", "currency", "reference"};
    static const struct column columns[] = {{"name", "Bundle", false},
                                            {"unit", "Unit", false},
                                            {"remaining", "Remaining", true},
                                            {"expires", "Expires", false},
                                            {0}};

    if (json_is_false(json_object_get(account, "applied")))
        puts("This top-up was made before, so nothing changes.");
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (*json_get_text(account, keys[i]))
            printf("%-10s%s\n", keys[i], json_get_text(account, keys[i]));
    if (json_array_size(json_object_get(account, "bundles")))
        table_print(stdout, json_object_get(account, "bundles"), columns);
}

static int show(const struct arguments *arguments, const struct settings *settings UNUSED, struct ledger *ledger,
                json_t **result)
{
    const struct account *account = account_named(arguments, ledger);

    *result = account ? view_account_in_full(ledger, account) : NULL;
    return account ? EXIT_DONE : EXIT_FAILED;
}

int run_account_show(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, false, show, print_account);
}

static int read_details(const struct arguments *arguments, struct account *details)
{
    const char *const *values = arguments->values;
    int payment =
        values[OPTION_PAYMENT] ? text_choose(span_of(values[OPTION_PAYMENT]), payment_names) : PAYMENT_PREPAID;

    if (bearer_identity_parse(span_of(arguments->operands[0]), details->msisdn) < 0)
        return command_misuse(arguments, "expected an MSISDN of up to 15 digits, found \"%s\"", arguments->operands[0]);
    if (values[OPTION_IMSI] && bearer_identity_parse(span_of(values[OPTION_IMSI]), details->imsi) < 0)
        return command_misuse(arguments, "--imsi: expected up to 15 digits, found \"%s\"", values[OPTION_IMSI]);
    if (payment <= 0)
        return command_misuse(arguments, "--payment: expected prepaid or postpaid, found \"%s\"",
                              values[OPTION_PAYMENT]);
    if (values[OPTION_BALANCE] && money_parse(span_of(values[OPTION_BALANCE]), &details->balance) < 0)
        return command_misuse(arguments, "--balance: expected an amount such as 12.50, found \"%s\"",
                              values[OPTION_BALANCE]);
    if (span_of(values[OPTION_PLAN]).len > PLAN_NAME_MAX)
        return command_misuse(arguments, "--plan: expected at most %d characters", PLAN_NAME_MAX);
    span_put(details->plan, span_of(values[OPTION_PLAN]));
    details->payment = (uint8_t)payment;
    return EXIT_DONE;
}

static int add(const struct arguments *arguments, const struct settings *settings, struct ledger *ledger,
               json_t **result)
{
    struct account details = {0};

    if (read_details(arguments, &details))
        return EXIT_USAGE;
    int error = ledger_add(ledger, &details, clock_now_us());
    if (error == -EEXIST)
        log_error("an account with the MSISDN %s%s%s exists already; see it with: tollgate account show",
                  details.msisdn, details.imsi[0] ? " or the IMSI " : "", details.imsi);
    return error ? EXIT_FAILED : show(arguments, settings, ledger, result);
}

int run_account_add(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, true, add, print_account);
}

static int list(const struct arguments *arguments, const struct settings *settings UNUSED, struct ledger *ledger,
                json_t **result UNUSED)
{
    static const struct column columns[] = {{"msisdn", "MSISDN", false},
                                            {"imsi", "IMSI", false},
                                            {"payment", "Payment", false},
                                            {"plan", "Plan", false},
                                            {"balance", "Balance", true},
                                            {"reserved", "Reserved", true},
                                            {0}};
    enum output_format format;

    if (table_format(arguments, &format))
        return EXIT_USAGE;
    return table_output(format, view_accounts(ledger, "", INT64_MAX), columns) < 0 ? EXIT_FAILED : EXIT_DONE;
}

int run_account_list(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, false, list, print_account);
}

static int choose_bundle(const struct arguments *arguments, const struct pricing *pricing, struct topup *topup,
                         struct bundle *bundle)
{
    struct suggestion name = {.word = arguments->values[OPTION_BUNDLE]};

    for (const struct bundle_offer *offer = pricing->bundles.items;
         offer < pricing->bundles.items + pricing->bundles.count; offer++) {
        text_suggest(&name, offer->bundle.name);
        if (strcasecmp(offer->bundle.name, name.word) != 0)
            continue;
        *bundle = offer->bundle;
        bundle->starts_us = topup->time_us;
        int status = account_read_time(arguments, OPTION_FROM, &bundle->starts_us);
        bundle->expires_us = bundle->starts_us + offer->valid_for;
        topup->amount = -offer->price;
        topup->bundle = bundle;
        return status;
    }
    return command_misuse(arguments, "pricing.bundles has no bundle \"%s\"%s%s", name.word,
                          name.best ? "; the closest is " : "", name.best ? name.best : "");
}

static int top_up(const struct arguments *arguments, const struct settings *settings, struct ledger *ledger,
                  json_t **result)
{
    const char *const *values = arguments->values;
    char made_up[NUMBER_TEXT_MAX] = "";
    struct topup topup = {.reference = values[OPTION_REFERENCE] ? values[OPTION_REFERENCE] : values[OPTION_REF],
                          .time_us = clock_now_us()};
    struct bundle bundle;

    if (!topup.reference) {
        number_format_hex(made_up, hash_random(), 16);
        topup.reference = made_up;
    }
    if (!*topup.reference || strlen(topup.reference) > REFERENCE_MAX)
        return command_misuse(arguments, "--reference: expected 1 to %d characters", REFERENCE_MAX);
    if ((arguments->operand_count == 2) == (values[OPTION_BUNDLE] != NULL) ||
        (values[OPTION_FROM] && !values[OPTION_BUNDLE]))
        return command_misuse(arguments, "give either an AMOUNT, or --bundle and perhaps --from");
    if (values[OPTION_BUNDLE] && choose_bundle(arguments, &settings->pricing, &topup, &bundle))
        return EXIT_USAGE;
    if (!topup.bundle && (money_parse(span_of(arguments->operands[1]), &topup.amount) < 0 || topup.amount <= 0))
        return command_misuse(arguments, "expected an amount above zero such as 12.50, found \"%s\"",
                              arguments->operands[1]);

    struct account *account = account_named(arguments, ledger);
    int repeated = account ? ledger_top_up(ledger, account, &topup) : -ENOENT;
    if (repeated < 0)
        return EXIT_FAILED;
    *result = view_account_in_full(ledger, account);
    json_object_update_new(
        *result, json_pack("{s:o,s:b}", "reference", json_text(span_of(topup.reference)), "applied", !repeated));
    return EXIT_DONE;
}

int run_account_topup(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, true, top_up, print_account);
}

static int import(const struct arguments *arguments, const struct settings *settings UNUSED, struct ledger *ledger,
                  json_t **result)
{
    struct import_counts counts = {0};

    if (accounts_import(ledger, arguments->operands[0], clock_now_us(), &counts) < 0) {
        log_error("no account was imported; mend the file, and import it again");
        return EXIT_FAILED;
    }
    *result = json_pack("{s:o,s:o}", "added", json_count(counts.added), "present", json_count(counts.present));
    return EXIT_DONE;
}

static void print_import(const json_t *result)
{
    printf("Accounts added: %" PRIu64 ". Already there, and left as they are: %" PRIu64 ".\n",
           json_get_count(result, "added"), json_get_count(result, "present"));
}

int run_account_import(const struct arguments *arguments, const struct settings *settings)
{
    return account_run(arguments, settings, true, import, print_import);
}
