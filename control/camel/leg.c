/* A call's start by InitialDP, and the orders that its stages give the switch. */
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "control/calls/calls.h"

/* Q.850. */
static uint8_t cause_of(int status)
{
    return status == 404   ? 1
           : status == 486 ? 17
           : status == 480 ? 20
           : status == 410 ? 22
           : status == 503 ? 41
           : status        ? 21
                           : 31;
}

static void release(struct camel_leg *leg, int status)
{
    camel_say(leg, &(struct cap_invoke){CAP_RELEASE_CALL, .cause = cause_of(status)}, 1, true);
}

static void refuse(struct call *call, int status)
{
    camel_estimate_duration(call->camel, clock_now_us());
    release(call->camel, status);
}

static void forward(struct call *call)
{
    struct camel_leg *leg = call->camel;
    const struct call_details *details = &call->record.details;
    bool is_ported = details->routing_number[0] == '+';
    struct cap_invoke invokes[] = {
        {CAP_REQUEST_REPORT, .is_terminating = !leg->prices.count, .waits_at_failure = call->may_divert,
         .waits_at_answer = call->holds_answer,
         .no_answer_s =
             call->may_divert ? (uint32_t)(call->calls->options.settings->roaming.no_answer / SECOND_US) : 0},
        {.operation = CAP_CONTINUE}};

    if (is_ported || (call->target[0] && strcmp(call->target, leg->dialled) != 0)) {
        invokes[1].operation = CAP_CONNECT;
        span_to_string(span_of(is_ported ? details->routing_number : call->target), invokes[1].called, CAP_NUMBER_SIZE);
        if (is_ported || call->record.flags & (CALL_FORWARDED | CALL_VOICEMAIL))
            snprintf(invokes[1].original, CAP_NUMBER_SIZE, "+%s", is_ported ? details->callee : call->record.msisdn);
    }
    /* Two messages, since all of it would not fit in one. */
    if (call->record.mode == MODE_TIME)
        camel_instruct(leg);
    leg->is_routed = true;
    camel_say(leg, invokes, COUNT_OF(invokes), false);
}

static void release_answer(struct call *call)
{
    camel_instruct(call->camel);
    camel_say(call->camel, &(struct cap_invoke){.operation = CAP_CONTINUE}, 1, false);
    call_answer(call);
}

static const struct partner *find_partner(const struct camel_settings *settings, const char *msc, const char *called)
{
    for (const struct partner *partner = settings->partners.items;
         partner < settings->partners.items + settings->partners.count; partner++)
        if (plan_has_prefix(&partner->switches, msc) && plan_has_prefix(&partner->called, called))
            return partner;
    return NULL;
}

bool camel_start(struct calls *calls, struct camel_leg *leg, const struct cap_invoke *initial)
{
    static const struct leg_orders orders = {forward, release_answer, refuse};
    const struct number_plan *plan = calls->options.plan;
    const struct location *location = &initial->location;
    struct call_record record = {.details.is_terminating = initial->event == CAP_TERMINATING_ATTEMPT};
    struct call_details *details = &record.details;
    enum number_kind kind = plan_complete(plan, initial->called, details->callee);
    int status = 403;

    plan_complete(plan, initial->calling, details->caller);
    memcpy(record.msisdn, details->is_terminating ? details->callee : details->caller, sizeof record.msisdn);
    camel_trace(record.msisdn, initial, true);
    memcpy(record.imsi, initial->imsi, sizeof record.imsi);
    memcpy(leg->dialled, initial->called, sizeof leg->dialled);
    if (!details->is_terminating) {
        details->location = *location;
        leg->partner = find_partner(calls->options.camel,
                                    location->msc[0]   ? location->msc
                                    : location->vlr[0] ? location->vlr
                                                       : leg->dialogue.party.title,
                                    details->callee);
        record.partner = leg->partner ? leg->partner->name : NULL;
        record.is_roaming = true;
    }
    if (kind == NUMBER_EMERGENCY) {
        camel_say(leg, &(struct cap_invoke){.operation = CAP_CONTINUE}, 1, true);
        return false;
    }
    if ((!leg->partner && !details->is_terminating) ||
        !(leg->call = call_admit(calls, &record, kind, &orders, &status))) {
        release(leg, status);
        return false;
    }
    leg->call->camel = leg;
    leg->call->credit.has_switch = true;
    if (details->is_terminating) {
        terminating_start(leg->call);
    } else {
        camel_set_first_tariff(leg);
        call_originate(leg->call, kind);
    }
    return true;
}
