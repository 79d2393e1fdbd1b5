/* A received call: where its subscriber is, what that costs, and where it goes when they cannot take it. */
#include <stdio.h>

#include "common/clock.h"
#include "control/calls/calls.h"

static const struct roaming_settings *settings_of(const struct call *call)
{
    return &call->calls->options.settings->roaming;
}

static const struct roaming_rule *rule_for(const struct call *call)
{
    static const struct roaming_rule usual = {0};
    const struct roaming_settings *settings = settings_of(call);

    for (const struct roaming_rule *rule = settings->networks.items;
         rule < settings->networks.items + settings->networks.count; rule++)
        if (plan_has_prefix(&rule->roaming_numbers, call->record.roaming_number) &&
            plan_has_prefix(&rule->subscribers, call->record.msisdn))
            return rule;
    return &usual;
}

/* A switch is in the circuit-switched network already, and needs no prefix to get there. */
static void aim(struct call *call, const char *prefix, const char *number)
{
    snprintf(call->target, sizeof call->target, "%s%s", *prefix && call->sip ? prefix : "+", number);
}

/* RFC 5806 and RFC 7044, with the causes of RFC 4458. */
static void describe_diversion(struct call *call, enum forwarding_reason reason, const char *number)
{
    static const unsigned causes[] = {503, 486, 408, 302};
    const char *served = call->record.msisdn;
    const char *index = call->history_index[0] ? call->history_index : "1";
    char first[64] = "";

    if (!call->history_index[0])
        snprintf(first, sizeof first, "<tel:+%s>;index=1, ", served);
    snprintf(call->headers, sizeof call->headers,
             "Diversion: <tel:+%s>;reason=%s;counter=1\r\nHistory-Info: %s<tel:+%s;cause=%u>;index=%s.1;mp=%s", served,
             forwarding_reason_names[reason], first, number, causes[reason], index, index);
}

static void send_to_voicemail(struct call *call, enum forwarding_reason reason)
{
    const char *voicemail = settings_of(call)->voicemail;

    timer_stop(&call->calls->options.loop->timers, &call->limit);
    call->is_online = call->holds_answer = call->may_divert = false;
    call->record.mode = MODE_FREE;
    call->record.flags |= CALL_VOICEMAIL;
    if (call->awaits_credit && !call->credit.has_ended)
        ro_end_call(&call->credit);
    aim(call, "", voicemail);
    describe_diversion(call, reason, voicemail);
    call_forward(call);
}

bool terminating_divert(void *owner, int status)
{
    struct call *call = owner;
    bool is_busy = status == 486 || status == 600;

    if (!call->may_divert || (!is_busy && status != 408 && status != 480 && status != 503 && status != 504))
        return false;
    send_to_voicemail(call, is_busy ? FORWARD_BUSY : status == 408 ? FORWARD_NO_REPLY : FORWARD_UNREACHABLE);
    return true;
}

static void on_no_answer(struct timer *timer)
{
    send_to_voicemail(CONTAINER_OF(timer, struct call, limit), FORWARD_NO_REPLY);
}

void terminating_watch_ringing(struct call *call)
{
    call->limit.expire = on_no_answer;
    timer_start(&call->calls->options.loop->timers, &call->limit, clock_now_us() + settings_of(call)->no_answer);
}

/* False when the policy has ended the call. */
static bool survives(struct call *call, enum call_flag failure)
{
    call->record.flags |= (uint16_t)failure;
    if (settings_of(call)->on_failure != ROAMING_REFUSE)
        return true;
    call_cut(call, 503, NULL);
    return false;
}

static bool take_location(struct call *call, const struct map_answer *answer)
{
    if (answer->problem)
        return survives(call, CALL_LOCATION_FAILED);
    call->record.details.location = answer->location;
    call->record.flags &= (uint16_t)~CALL_LOCATION_FAILED;
    return true;
}

static void charge_here_or_there(struct call *call)
{
    const struct location *location = &call->record.details.location;

    if (rule_for(call)->charging == CHARGING_HERE) {
        call_ask_for_credit(call);
        return;
    }
    call->holds_answer = false;
    call->record.mode = MODE_EXTERNAL;
    int len = snprintf(call->headers, sizeof call->headers, "P-Visited-Network-ID: \"%s\"",
                       location->msc[0]    ? location->msc
                       : location->plmn[0] ? location->plmn
                                           : call->record.roaming_number);
    if (location->cell[0])
        snprintf(call->headers + len, sizeof call->headers - (size_t)len,
                 "\r\nP-Access-Network-Info: 3GPP-GERAN;cgi-3gpp=%s;network-provided", location->cell);
    call_forward(call);
}

static void on_located(struct map_query *query, const struct map_answer *answer)
{
    struct call *call = CONTAINER_OF(query, struct call, query);
    const struct roaming_rule *rule = rule_for(call);

    call->holds_answer = rule->max_age && (answer->problem || answer->age_minutes < 0 ||
                                           (uint64_t)answer->age_minutes * MINUTE_US > rule->max_age);
    if (take_location(call, answer))
        charge_here_or_there(call);
}

static void on_located_at_answer(struct map_query *query, const struct map_answer *answer)
{
    struct call *call = CONTAINER_OF(query, struct call, query);

    if (!take_location(call, answer))
        return;
    if (call->is_online && !answer->problem)
        ro_authorize(&call->credit);
    else
        call->orders->release_answer(call);
}

void terminating_locate_now(void *owner)
{
    struct call *call = owner;

    timer_stop(&call->calls->options.loop->timers, &call->limit);
    call_enter(call, STAGE_CONFIRMING);
    map_ask(call->calls->map, &call->query, MAP_ANY_TIME_INTERROGATION, call->record.msisdn, on_located_at_answer);
}

static void reach_roamer(struct call *call)
{
    const struct roaming_rule *rule = rule_for(call);

    call->record.is_roaming = true;
    call->record.mode = MODE_TIME;
    call->may_divert = settings_of(call)->voicemail;
    span_to_string(span_of(rule->plmn), call->record.details.location.plmn, sizeof call->record.details.location.plmn);
    call->holds_answer = rule->locate == LOCATE_AT_ANSWER && rule->charging == CHARGING_HERE;
    call->calls->counters.interrogations_saved += rule->locate == LOCATE_NEVER;
    if (call->holds_answer || rule->locate == LOCATE_NEVER)
        charge_here_or_there(call);
    else
        map_ask(call->calls->map, &call->query, MAP_ANY_TIME_INTERROGATION, call->record.msisdn, on_located);
}

/* The subscriber who forwards pays for the new leg, as for a call of their own. */
static void follow_forwarding(struct call *call, enum forwarding_reason reason, const char *number,
                              enum number_kind kind)
{
    const struct roaming_settings *settings = settings_of(call);
    struct call_details *details = &call->record.details;

    call->record.flags |= CALL_FORWARDED;
    describe_diversion(call, reason, number);
    if (call->diversions >= settings->max_diversions) {
        call_cut(call, 482, NULL);
    } else if (settings->voicemail && !strcmp(number, settings->voicemail)) {
        send_to_voicemail(call, reason);
    } else if (settings->forwarding == FORWARDING_CIRCUIT) {
        call->record.mode = MODE_EXTERNAL;
        aim(call, settings->forwarding_prefix ? settings->forwarding_prefix : settings->prefix, number);
        call_forward(call);
    } else {
        call->record.mode = MODE_TIME;
        details->is_terminating = false;
        memcpy(details->caller, call->record.msisdn, sizeof details->caller);
        span_to_string(span_of(number), details->callee, sizeof details->callee);
        call_originate(call, kind);
    }
}

static void on_routed(struct map_query *query, const struct map_answer *answer)
{
    struct call *call = CONTAINER_OF(query, struct call, query);
    const struct number_plan *plan = call->calls->options.plan;
    char number[IDENTITY_DIGITS_MAX + 1];
    enum number_kind kind =
        plan_complete(plan, answer->forwarded_to[0] ? answer->forwarded_to : answer->roaming_number, number);

    memcpy(call->record.imsi, answer->imsi, sizeof call->record.imsi);
    if (answer->sip_status) {
        call_cut(call, answer->sip_status, NULL);
    } else if (answer->problem || kind < NUMBER_NATIONAL) {
        if (survives(call, CALL_HLR_FAILED))
            call_forward(call);
    } else if (answer->forwarded_to[0]) {
        follow_forwarding(call, answer->forwarding_reason, number, kind);
    } else {
        memcpy(call->record.roaming_number, number, sizeof number);
        aim(call, settings_of(call)->prefix, number);
        if (!plan_is_home(plan, number)) {
            reach_roamer(call);
            return;
        }
        call->calls->counters.interrogations_saved++;
        call_forward(call);
    }
}

void terminating_start(struct call *call)
{
    call_enter(call, STAGE_LOOKING_UP);
    map_ask(call->calls->map, &call->query, MAP_SEND_ROUTING_INFO, call->record.msisdn, on_routed);
}
