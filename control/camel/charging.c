/* What a call abroad costs, and the limits that follow from it. */
#include "common/clock.h"
#include "control/calls/calls.h"

/* The longest that ApplyCharging can name is a day. */
#define PERIOD_MAX_S 86400

static const struct camel_settings *settings_of(const struct camel_leg *leg)
{
    return leg->call->calls->options.camel;
}

bool camel_set_tariff(struct camel_leg *leg, struct call_tariff visited, const char *currency, uint64_t start)
{
    const struct partner *partner = leg->partner;
    money rate = camel_exchange_rate(settings_of(leg), currency);

    if (!rate) {
        leg->call->record.flags |= CALL_UNKNOWN_CURRENCY;
        return false;
    }
    visited = tariff_scale(visited, rate, 0);
    stretches_add(&leg->prices, &(struct stretch){start, visited,
                                                  tariff_scale(visited, partner->factor ? partner->factor : MONEY_UNIT,
                                                               partner->surcharge)});
    return leg->owes_advice = true;
}

void camel_set_first_tariff(struct camel_leg *leg)
{
    const struct listed_tariff *listed = &leg->partner->tariff;

    stretches_add(&leg->prices, &(struct stretch){.total = camel_listed_tariff(&settings_of(leg)->default_tariff)});
    leg->owes_advice = true;
    if (listed->per)
        camel_set_tariff(leg, camel_listed_tariff(listed), listed->currency, 0);
}

void camel_instruct(struct camel_leg *leg)
{
    const struct call *call = leg->call;
    const struct ro_session *credit = &call->credit;
    uint64_t end = call->is_online ? credit->covered : UINT32_MAX;
    uint64_t longest = call->calls->options.settings->max_duration / SECOND_US;
    uint64_t now = credit->switch_us / (SECOND_US / 10);
    uint64_t tenths = 10 * min_u64(end, longest);
    struct cap_invoke invokes[3];
    size_t count = 0;

    if (leg->owes_advice)
        invokes[count++] = (struct cap_invoke){
            CAP_SEND_CHARGING, .advice = tariff_to_advice(&leg->prices.items[leg->prices.count - 1].total),
            .is_after_answer = call->stage == STAGE_TALKING};
    tenths = tenths > now ? tenths - now : 1;
    invokes[count++] =
        (struct cap_invoke){CAP_APPLY_CHARGING, .time = (int32_t)min_u64(tenths, (uint64_t)10 * PERIOD_MAX_S),
                            .is_last = tenths <= (uint64_t)10 * PERIOD_MAX_S && (end >= longest || credit->is_final)};
    if (!leg->is_routed && leg->prices.count && leg->partner->notifies)
        invokes[count++] = (struct cap_invoke){.operation = CAP_REQUEST_NOTIFICATION};
    leg->owes_advice = false;
    leg->awaits_report = true;
    camel_say(leg, invokes, count, false);
}

void camel_price_request(struct camel_leg *leg, struct service_request *service)
{
    const struct ro_session *credit = &leg->call->credit;
    uint64_t used = credit->reported + credit->in_flight;
    money cost = stretches_cost(&leg->prices, used, true);

    if (!leg->prices.count)
        return;
    service->asks_money = true;
    service->requested_money = stretches_cost(&leg->prices, used + service->requested.of[MODE_TIME], true) - cost;
    service->used_money = cost - leg->reported_cost;
}

void camel_time_answer(struct camel_leg *leg, struct credit_answer *answer)
{
    const struct ro_session *credit = &leg->call->credit;
    struct service_answer *service = &answer->services[0];
    uint64_t used = credit->reported + credit->in_flight;
    uint64_t wanted = amounts_get(&credit->port->settings->first_request, MODE_TIME);

    if (!leg->prices.count || !credit_succeeded(answer->result))
        return;
    leg->reported_cost = stretches_cost(&leg->prices, used, true);
    /* With no money left, a step that is paid for can still be used up. */
    if (service->result == RESULT_CREDIT_LIMIT)
        *service = (struct service_answer){.result = RESULT_SUCCESS, .is_final = true};
    money granted = service->granted_money > 0 ? service->granted_money : 0;
    uint64_t seconds = stretches_afford(&leg->prices, used, wanted + 1, granted);
    service->granted = units_of(MODE_TIME, min_u64(seconds, wanted));
    service->is_final = seconds < wanted || (service->is_final && seconds == wanted);
}

void camel_price_record(struct camel_leg *leg)
{
    struct call_record *record = &leg->call->record;

    if (!(record->is_priced = leg->prices.count))
        return;
    const struct stretch *last = &leg->prices.items[leg->prices.count - 1];
    record->amount = stretches_cost(&leg->prices, record->seconds, true);
    record->visited_amount = stretches_cost(&leg->prices, record->seconds, false);
    record->tariff = tariff_per_minute(&last->total);
    record->visited_tariff = tariff_per_minute(&last->visited);
    record->flags |= last->visited.step ? 0 : CALL_DEFAULT_TARIFF;
}
