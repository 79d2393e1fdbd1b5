#include "control/ocs/quota.h"

#include "common/clock.h"
#include "control/rating/wallet.h"

/* After a grant's validity, its client has this long to report before the money is free again. */
#define REPORT_GRACE_US (30 * SECOND_US)

/* What is being priced for one group. */
struct quote {
    const struct dealing *dealing;
    struct price_query query;
    const struct tariff *tariff;
    struct wallet wallet;
    uint64_t moments_us[2]; /* a grant may be used before or after a switch */
};

static bool is_limited(const struct account *account)
{
    return account->payment == PAYMENT_PREPAID;
}

static money available(const struct account *account)
{
    return is_limited(account) ? account->balance - account->reserved
                               : MONEY_MAX - account->reserved + (account->balance < 0 ? account->balance : 0);
}

/* Takes the group's unit, else one of those `offered` that has a tariff, else the tariff's own. False with no tariff.
 */
static bool open_quote(struct quote *quote, const struct dealing *dealing, const struct ocs_group *group,
                       const struct conditions *conditions, uint8_t offered, uint64_t time_us)
{
    const struct service_key *key = &group->key;

    quote->dealing = dealing;
    quote->tariff = NULL;
    quote->moments_us[0] = quote->moments_us[1] = time_us;
    quote->query = (struct price_query){
        .type = conditions->is_call ? USAGE_CALL : USAGE_DATA,
        .network = span_of(conditions->network),
        .direction = span_of(!conditions->is_call         ? ""
                             : conditions->is_terminating ? "terminating"
                                                          : "originating"),
        .has_rating_group = key->has_rating_group || key->has_service_id,
        .rating_group = key->has_rating_group ? key->rating_group : key->service_id,
        .plan = span_of(dealing->account->plan),
        .qos = span_of(conditions->qos),
        .zone = span_of(pricing_zone(dealing->pricing, span_of(conditions->serving_plmn))),
    };
    for (uint8_t unit = 0; unit <= UNIT_COUNT && !quote->tariff; unit++) {
        quote->query.unit = unit < UNIT_COUNT ? unit : group->unit;
        if (unit == UNIT_COUNT || (group->unit == UNIT_ANY && offered >> unit & 1))
            quote->tariff = price_tariff_at(dealing->pricing, &quote->query, time_us, &(uint64_t){0});
    }
    if (quote->tariff)
        quote->query.unit = quote->tariff->unit;
    return quote->tariff;
}

static void load_wallet(struct quote *quote, const struct ocs_group *group, uint64_t from_us, uint64_t to_us)
{
    wallet_load(&quote->wallet, quote->dealing->ledger, quote->dealing->account, SPAN_NONE,
                &(struct quantity){0, from_us, to_us});
    quote->wallet.total = group->total;
}

static int price_quantity(const struct quote *quote, const struct quantity *quantity, struct price *price)
{
    return price_of(quote->dealing->pricing, &quote->query, quantity, &quote->wallet.total, &quote->wallet.bundles,
                    price);
}

static void post(const struct quote *quote, const char *kind, money amount, uint64_t units, uint64_t from_bundles)
{
    const struct dealing *dealing = quote->dealing;
    struct entry entry = {.time_us = dealing->now_us,
                          .kind = span_of(kind),
                          .reference = dealing->reference,
                          .note = SPAN("online"),
                          .amount = amount,
                          .from_bundle = from_bundles};

    if (quote->tariff) {
        entry.service = span_of(quote->tariff->name);
        *(quote->query.unit == MODE_VOLUME ? &entry.bytes
          : quote->query.unit == MODE_TIME ? &entry.seconds
                                           : &entry.events) = units;
    }
    ledger_post(dealing->ledger, dealing->account, &entry);
}

bool quota_release(const struct dealing *dealing, struct ocs_group *group)
{
    bool had_any = group->reserved || group->held[0].units;

    if (group->reserved) {
        dealing->account->reserved -= group->reserved;
        ledger_touch(dealing->ledger, dealing->account);
    }
    for (size_t i = 0; i < HELD_BUNDLES_MAX && group->held[i].units; i++)
        bundle_take(dealing->ledger, group->held[i].bundle, -(int64_t)group->held[i].units);
    memset(group->held, 0, sizeof group->held);
    group->reserved = 0;
    group->expires_us = 0;
    return had_any;
}

/* When usage on each side of a tariff switch is taken to have happened. */
static struct quantity place_in_time(const struct ocs_group *group, enum tariff_side side, uint64_t units,
                                     uint64_t now_us)
{
    uint64_t granted_us = group->granted_us ? min_u64(group->granted_us, now_us) : now_us;

    if (!group->switch_us || side == USED_BEFORE_SWITCH || (side == USED_ANY_TIME && now_us <= group->switch_us))
        return (struct quantity){units, granted_us, granted_us};
    if (side == USED_AFTER_SWITCH)
        return (struct quantity){units, group->switch_us, group->switch_us};
    return (struct quantity){units, granted_us, now_us};
}

static uint32_t settle_money(const struct dealing *dealing, const struct service_request *service)
{
    struct entry entry = {dealing->now_us,
                          SPAN("usage"),
                          dealing->reference,
                          span_of(dealing->conditions->is_call ? "call" : ""),
                          SPAN_NONE,
                          SPAN("online"),
                          -service->used_money,
                          .seconds = min_u64(service->used[USED_ANY_TIME].of[MODE_TIME], UINT32_MAX)};

    if (service->used_money < 0 || service->requested_money < 0 || !ledger_can_take(dealing->account, entry.amount))
        return RESULT_RATING_FAILED;
    if (entry.amount || entry.seconds)
        ledger_post(dealing->ledger, dealing->account, &entry);
    return RESULT_SUCCESS;
}

static uint32_t grant_money(const struct dealing *dealing, struct ocs_group *group, money wanted,
                            struct service_answer *answer)
{
    money left = available(dealing->account) > 0 ? available(dealing->account) : 0;

    group->is_starved = answer->is_final = left <= wanted;
    if (!left && wanted)
        return RESULT_CREDIT_LIMIT;
    dealing->account->reserved += group->reserved = answer->granted_money = left < wanted ? left : wanted;
    ledger_touch(dealing->ledger, dealing->account);
    group->expires_us =
        dealing->now_us + dealing->settings->validity + min_u64(dealing->settings->validity, REPORT_GRACE_US);
    answer->validity_s = (uint32_t)(dealing->settings->validity / SECOND_US);
    return RESULT_SUCCESS;
}

uint32_t quota_settle(const struct dealing *dealing, struct ocs_group *group, const struct service_request *service)
{
    if (service->asks_money)
        return settle_money(dealing, service);
    for (enum tariff_side side = 0; side < USED_SIDES; side++) {
        const struct units *used = &service->used[side];
        struct quantity quantity = place_in_time(group, side, 0, dealing->now_us);
        struct quote quote;
        struct price price;

        if (!used->of[MODE_VOLUME] && !used->of[MODE_TIME] && !used->of[MODE_EVENT])
            continue;
        if (!open_quote(&quote, dealing, group, group->granted_us ? &group->conditions : dealing->conditions,
                        used->present, quantity.start_us))
            return RESULT_RATING_FAILED;
        quantity.units = used->of[group->unit = quote.query.unit];
        load_wallet(&quote, group, quantity.start_us, quantity.end_us);
        if (quantity.units > UNITS_MAX || price_quantity(&quote, &quantity, &price) < 0 ||
            !ledger_can_take(dealing->account, -price.amount))
            return RESULT_RATING_FAILED;
        wallet_spend(&quote.wallet, dealing->ledger, dealing->account, &price, dealing->now_us);
        group->total = price.total;
        if (quantity.units)
            post(&quote, "usage", -price.amount, quantity.units, price.from_bundles);
    }
    return RESULT_SUCCESS;
}

/* The most that so many units can cost, and what they take from bundles before the switch. Past MONEY_MAX with no
 * tariff. */
static money worst_cost(const struct quote *quote, uint64_t units, struct price *price)
{
    money cost = 0;

    for (size_t i = quote->moments_us[1] != quote->moments_us[0] ? 2 : 1; i--;) {
        if (price_quantity(quote, &(struct quantity){units, quote->moments_us[i], quote->moments_us[i]}, price) < 0)
            return MONEY_MAX + 1;
        cost = price->amount > cost ? price->amount : cost;
    }
    return cost;
}

static bool can_afford(const struct quote *quote, uint64_t units)
{
    struct price price;
    money cost = worst_cost(quote, units, &price);

    return !cost || cost <= available(quote->dealing->account);
}

static uint64_t most_affordable(const struct quote *quote, uint64_t wanted)
{
    uint64_t affordable = 0;

    if (can_afford(quote, wanted))
        return wanted;
    while (wanted - affordable > 1) {
        uint64_t middle = affordable + (wanted - affordable) / 2;
        *(can_afford(quote, middle) ? &affordable : &wanted) = middle;
    }
    return affordable;
}

/* The next whole second after `time_us` at which the price or the bundles change, if before `limit_us`. */
static uint64_t next_change(const struct quote *quote, uint64_t time_us, uint64_t limit_us)
{
    const struct pricing *pricing = quote->dealing->pricing;
    uint64_t until_us;
    const struct tariff *tariff = price_tariff_at(pricing, &quote->query, time_us, &until_us);
    money rate = tariff ? price_rate_at(tariff, time_us) : 0;

    limit_us = price_next_bundle_edge(&quote->wallet.bundles, time_us, limit_us);
    while (until_us < limit_us) {
        time_us = until_us;
        if (price_tariff_at(pricing, &quote->query, time_us, &until_us) != tariff ||
            (tariff && price_rate_at(tariff, time_us) != rate))
            return time_us;
    }
    return (limit_us + SECOND_US - 1) / SECOND_US * SECOND_US;
}

static void reserve(const struct quote *quote, struct ocs_group *group, uint64_t units)
{
    const struct dealing *dealing = quote->dealing;
    struct price price;
    size_t held = 0;

    group->reserved = worst_cost(quote, units, &price);
    dealing->account->reserved += group->reserved;
    ledger_touch(dealing->ledger, dealing->account);
    for (size_t i = 0; i < quote->wallet.bundles.count; i++) {
        if (!price.taken[i])
            continue;
        group->held[held].bundle = quote->wallet.bundles.items[i].id;
        group->held[held].units = price.taken[i];
        bundle_take(dealing->ledger, group->held[held++].bundle, (int64_t)price.taken[i]);
    }
}

/* Keeps the first few that can pay for this tariff, since a reservation has room for no more. */
static void narrow_bundles(struct quote *quote)
{
    struct bundles *bundles = &quote->wallet.bundles;
    size_t kept = 0;

    for (size_t i = 0; i < bundles->count && kept < HELD_BUNDLES_MAX; i++)
        if (price_bundle_covers(&bundles->items[i], quote->tariff))
            bundles->items[kept++] = bundles->items[i];
    bundles->count = kept;
}

uint32_t quota_grant(const struct dealing *dealing, struct ocs_group *group, const struct service_request *service,
                     struct service_answer *answer)
{
    const struct ocs_settings *settings = dealing->settings;
    uint64_t now_us = dealing->now_us;
    struct quote quote;

    if (service->asks_money)
        return grant_money(dealing, group, service->requested_money, answer);
    if (!open_quote(&quote, dealing, group, dealing->conditions, service->requested.present, now_us))
        return RESULT_RATING_FAILED;
    uint8_t unit = group->unit = quote.query.unit;
    uint64_t wanted =
        min_u64(service->requested.of[unit] ? service->requested.of[unit] : amounts_get(&settings->default_grant, unit),
                amounts_get(&settings->largest_grant, unit));
    /* Time is used as it passes, so a grant of it must not lapse before it can be. */
    uint64_t end_us =
        now_us / SECOND_US * SECOND_US + max_u64(settings->validity, unit == MODE_TIME ? (wanted + 1) * SECOND_US : 0);

    load_wallet(&quote, group, now_us, end_us);
    narrow_bundles(&quote);
    uint64_t switch_us = next_change(&quote, now_us, end_us);
    if (switch_us < end_us) {
        quote.moments_us[1] = answer->switch_us = switch_us;
        end_us = next_change(&quote, switch_us, end_us);
    }
    uint64_t units = most_affordable(&quote, wanted);
    group->is_starved = answer->is_final = !can_afford(&quote, units + 1);
    answer->redirects = answer->is_final && settings->redirect;
    if (!units)
        return RESULT_CREDIT_LIMIT;

    reserve(&quote, group, units);
    group->granted_us = now_us;
    group->switch_us = answer->switch_us;
    group->expires_us = end_us + min_u64(settings->validity, REPORT_GRACE_US);
    group->conditions = *dealing->conditions;
    answer->granted = units_of(unit, units);
    answer->thresholds[unit] = answer->is_final ? 0 : units * settings->threshold_percent / 100;
    answer->validity_s = (uint32_t)(end_us / SECOND_US - now_us / SECOND_US);
    return RESULT_SUCCESS;
}

/* With `commits`, it also posts the debit or refund. */
static uint32_t price_event(const struct dealing *dealing, const struct service_request *service, uint8_t action,
                            bool commits, struct service_answer *answer, money *amount)
{
    struct ocs_group group = {.key = service->key, .unit = UNIT_ANY};
    struct quote quote = {.dealing = dealing};
    struct price price = {.amount = service->requested_money};
    uint64_t units = 0;

    if (service->asks_money && service->requested_money < 0)
        return RESULT_INVALID_VALUE;
    if (!service->asks_money) {
        if (!open_quote(&quote, dealing, &group, dealing->conditions, service->requested.present, dealing->now_us))
            return RESULT_RATING_FAILED;
        units = service->requested.present ? service->requested.of[quote.query.unit] : quote.query.unit == MODE_EVENT;
        /* A refund is in money, whatever paid for the units. */
        if (action == ACTION_DEBIT || action == ACTION_CHECK_BALANCE)
            load_wallet(&quote, &group, dealing->now_us, dealing->now_us);
        if (!units || units > UNITS_MAX ||
            price_quantity(&quote, &(struct quantity){units, dealing->now_us, dealing->now_us}, &price) < 0)
            return RESULT_RATING_FAILED;
    }
    *amount = price.amount;
    if (!commits)
        return RESULT_SUCCESS;
    wallet_spend(&quote.wallet, dealing->ledger, dealing->account, &price, dealing->now_us);
    post(&quote, action == ACTION_REFUND ? "refund" : "usage", action == ACTION_REFUND ? price.amount : -price.amount,
         units, price.from_bundles);
    if (service->asks_money)
        answer->granted_money = price.amount;
    else
        answer->granted = units_of(quote.query.unit, units);
    return RESULT_SUCCESS;
}

static uint32_t price_events(const struct dealing *dealing, const struct credit_request *request, bool commits,
                             struct credit_answer *answer)
{
    answer->cost = 0;
    for (size_t i = 0; i < request->service_count; i++) {
        money amount = 0;
        uint32_t result =
            price_event(dealing, &request->services[i], request->action, commits, &answer->services[i], &amount);
        if (result != RESULT_SUCCESS || (answer->cost += amount) > MONEY_MAX)
            return result != RESULT_SUCCESS ? result : RESULT_RATING_FAILED;
    }
    return request->service_count || request->action == ACTION_CHECK_BALANCE ? RESULT_SUCCESS : RESULT_RATING_FAILED;
}

void quota_serve_event(const struct dealing *dealing, const struct credit_request *request,
                       struct credit_answer *answer)
{
    uint8_t action = request->action;
    uint32_t result = price_events(dealing, request, false, answer);
    bool has_enough = request->service_count ? !answer->cost || answer->cost <= available(dealing->account)
                                             : available(dealing->account) > 0;

    if (result == RESULT_SUCCESS && action == ACTION_DEBIT && !has_enough)
        result = RESULT_CREDIT_LIMIT;
    if (result == RESULT_SUCCESS && action == ACTION_REFUND && !ledger_can_take(dealing->account, answer->cost))
        result = RESULT_UNABLE_TO_COMPLY;
    if (result == RESULT_SUCCESS && (action == ACTION_DEBIT || action == ACTION_REFUND))
        price_events(dealing, request, true, answer);
    if (result == RESULT_SUCCESS && action == ACTION_REFUND)
        ledger_note_refill(dealing->ledger, dealing->account);

    answer->result = result;
    answer->has_balance_check = result == RESULT_SUCCESS && action == ACTION_CHECK_BALANCE;
    answer->has_enough = has_enough;
    answer->has_cost = result == RESULT_SUCCESS && action != ACTION_CHECK_BALANCE;
    answer->service_count = request->service_count;
    for (size_t i = 0; i < request->service_count; i++) {
        answer->services[i].key = request->services[i].key;
        answer->services[i].result = result;
    }
}
