#include "control/ledger/views.h"

#include "common/clock.h"
#include "control/ledger/bundles.h"

json_t *view_account(const struct account *account, const char *currency)
{
    return json_pack("{s:s,s:s*,s:s,s:o*,s:s,s:s,s:s*}", "msisdn", account->msisdn, "imsi",
                     account->imsi[0] ? account->imsi : NULL, "payment", payment_names[account->payment], "plan",
                     account->plan[0] ? json_text(span_of(account->plan)) : NULL, "balance",
                     money_text(account->balance).text, "reserved", money_text(account->reserved).text, "currency",
                     *currency ? currency : NULL);
}

json_t *view_account_in_full(struct ledger *ledger, const struct account *account)
{
    json_t *result = view_account(account, ledger_currency(ledger));
    json_t *list = json_array();
    struct bundles bundles;

    bundles_load(ledger, account, clock_now_us(), CLOCK_MAX_US, &bundles);
    for (const struct bundle *bundle = bundles.items; bundle < bundles.items + bundles.count; bundle++)
        json_array_append_new(list, json_pack("{s:o,s:s,s:o,s:s,s:s}", "name", json_text(span_of(bundle->name)), "unit",
                                              mode_names[bundle->unit], "remaining", json_count(bundle->remaining),
                                              "starts", clock_text(bundle->starts_us).text, "expires",
                                              clock_text(bundle->expires_us).text));
    json_object_set_new(result, "bundles", list);
    return result;
}

struct listing {
    json_t *rows;
    const char *currency;
};

static void list_one(void *context, const struct account *account)
{
    struct listing *listing = context;

    json_array_append_new(listing->rows, view_account(account, listing->currency));
}

json_t *view_accounts(struct ledger *ledger, const char *start, uint64_t limit)
{
    struct listing listing = {json_array(), ledger_currency(ledger)};

    ledger_each_account(ledger, start, limit, list_one, &listing);
    return listing.rows;
}

struct statement {
    json_t *entries;
    money charged, credited;
};

static void set_text(json_t *row, const char *key, struct span text)
{
    if (text.len)
        json_object_set_new(row, key, json_text(text));
}

static void set_count(json_t *row, const char *key, uint64_t count)
{
    if (count)
        json_object_set_new(row, key, json_count(count));
}

static void add_entry(void *context, const struct entry *entry)
{
    struct statement *statement = context;
    json_t *row = json_pack("{s:s,s:s,s:s}", "time", clock_text(entry->time_us).text, "amount",
                            money_text(entry->amount).text, "balance", money_text(entry->balance).text);

    set_text(row, "kind", entry->kind);
    set_text(row, "reference", entry->reference);
    set_text(row, "service", entry->service);
    set_text(row, "detail", entry->detail);
    set_text(row, "note", entry->note);
    set_count(row, "bytes", entry->bytes);
    set_count(row, "seconds", entry->seconds);
    set_count(row, "events", entry->events);
    set_count(row, "from_bundle", entry->from_bundle);
    set_count(row, "media_bytes", entry->media_bytes);
    json_array_append_new(statement->entries, row);
    if (entry->amount < 0)
        statement->charged -= entry->amount;
    else
        statement->credited += entry->amount;
}

json_t *view_statement(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t until_us)
{
    struct statement statement = {.entries = json_array()};
    json_t *result = view_account(account, ledger_currency(ledger));

    ledger_each_entry(ledger, account, from_us, until_us, add_entry, &statement);
    json_object_update_new(result,
                           json_pack("{s:s,s:s,s:o}", "credited", money_text(statement.credited).text, "charged",
                                     money_text(statement.charged).text, "entries", statement.entries));
    return result;
}
