/* One call, stage by stage. */
#include <inttypes.h>

#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/trace.h"
#include "control/calls/calls.h"

static bool is_waiting(enum call_stage stage)
{
    return stage == STAGE_LOOKING_UP || stage == STAGE_ASKING || stage == STAGE_CONFIRMING;
}

void call_enter(struct call *call, enum call_stage stage)
{
    call->calls->waiting += (size_t)is_waiting(stage) - is_waiting(call->stage);
    call->stage = (uint8_t)stage;
}

void call_write_record(struct call *call)
{
    struct call_record *record = &call->record;

    if (call->is_recorded || !record->start_us)
        return;
    call->is_recorded = true;
    keeping_note(call);
    if (call->is_online) {
        record->seconds = call->credit.duration;
        record->settled = true;
        record->flags |= call->credit.has_failed ? CALL_CREDIT_FAILED : 0;
    }
    if (call->camel)
        camel_price_record(call->camel);
    call_record_write(record, &call->calls->records);
    trace(record->msisdn, PARTY_control, PARTY_control, "record of a call from %s to %s: %" PRIu64 " s%s",
          record->details.caller, record->details.callee, record->seconds, record->settled ? ", paid online" : "");
}

void call_free_if_done(struct call *call)
{
    if (call->stage != STAGE_OVER || call->awaits_lookup || call->awaits_credit)
        return;
    call_write_record(call);
    free(call->camel);
    carriage_free(call->record.carriage);
    call_remains_free(call->remains);
    keeping_note(call);
    call->stage = STAGE_FREE;
    pool_give(&call->calls->pool, pool_number(&call->calls->pool, call));
}

void call_finish(struct call *call, const char *cause)
{
    struct timers *timers = &call->calls->options.loop->timers;
    struct call_record *record = &call->record;

    call_enter(call, STAGE_OVER);
    call->orders = NULL;
    tcap_abandon(&call->query.dialogue);
    timer_stop(timers, &call->limit);
    record->cause = cause;
    record->end_us = max_u64(timers->now_us = clock_now_us(), record->start_us);
    record->seconds = max_u64((record->end_us - record->start_us + SECOND_US - 1) / SECOND_US, 1);
    if (record->carriage)
        carriage_end(record->carriage, record->end_us);
    if (call->camel) {
        tcap_abandon(&call->camel->dialogue);
        timer_stop(timers, &call->camel->silence);
        /* The switch has timed it, and it has a record once it was routed, answered or not. */
        record->seconds = (call->credit.switch_us + SECOND_US - 1) / SECOND_US;
        if (call->camel->is_routed && !record->start_us)
            record->start_us = record->end_us;
        record->end_us = max_u64(record->end_us, record->start_us + call->credit.switch_us);
    }
    if (!call->is_online)
        call_write_record(call);
    if (call->awaits_credit && !call->credit.has_ended)
        ro_end_call(&call->credit);
    else
        call_free_if_done(call);
}

void call_cut(struct call *call, int status, const char *cause)
{
    if (!call->orders)
        return;
    call->calls->counters.refused += call->stage != STAGE_TALKING;
    call->orders->refuse(call, status);
    call_finish(call, cause);
}

void call_forward(struct call *call)
{
    call_enter(call, STAGE_RINGING);
    call->orders->forward(call);
}

static void go_on(struct call *call)
{
    if (call->stage == STAGE_ASKING)
        call_forward(call);
    else if (call->stage == STAGE_CONFIRMING)
        call->orders->release_answer(call);
    else
        camel_instruct(call->camel);
}

/* The call is billed from its record, and any session that the OCS has opened is closed. */
static void forward_offline(struct call *call)
{
    call->is_online = false;
    ro_end_call(&call->credit);
    go_on(call);
}

void call_take_news(struct ro_session *credit, enum ro_news news)
{
    struct call *call = CONTAINER_OF(credit, struct call, credit);

    if (news == RO_GRANTED) {
        call->is_online = true;
        call->record.payment = PAYMENT_PREPAID;
        go_on(call);
    } else if (news == RO_OFFLINE) {
        call->record.payment = PAYMENT_POSTPAID;
        forward_offline(call);
    } else if (news == RO_UNANSWERED && call->calls->options.control->failure == FAILURE_CONTINUE) {
        call->record.flags |= CALL_CREDIT_FAILED;
        forward_offline(call);
    } else if (news == RO_SETTLED || news == RO_FORGOTTEN) {
        call->awaits_credit = news != RO_FORGOTTEN;
        if (call->is_online)
            call_write_record(call);
        call_free_if_done(call);
    } else {
        call_cut(call, news == RO_UNANSWERED ? 503 : credit->result == RESULT_CREDIT_LIMIT ? 402 : 403, "no_credit");
    }
}

void call_ask_for_credit(struct call *call)
{
    call_enter(call, STAGE_ASKING);
    call->awaits_credit = true;
    for (uint32_t server = (uint32_t)call->calls->options.control->diameter.servers.count; server--;)
        if (diameter_server_is_open(server))
            call->credit.server = server;
    ro_authorize(&call->credit);
}

void call_resume(void *owner, bool was_played)
{
    struct call *call = owner;

    call->record.flags |= was_played ? 0 : CALL_ANNOUNCEMENT_FAILED;
    call_ask_for_credit(call);
}

static void announce_if_moved(struct call *call)
{
    const struct calls *calls = call->calls;
    const struct announcement_settings *settings = &calls->options.settings->announcement;
    const struct call_details *details = &call->record.details;
    const char *server = calls->announcer ? announcer_uri(calls->announcer) : settings->server;

    call->record.network = plan_network(calls->options.plan, details->callee, details->routing_number);
    if (!server || !call->sip || call->record.flags & CALL_FORWARDED ||
        !strcmp(call->record.network, plan_network(calls->options.plan, details->callee, ""))) {
        call_ask_for_credit(call);
        return;
    }
    call_enter(call, STAGE_ANNOUNCING);
    if (!sip_call_announce(call->sip, server, settings->limit))
        call_resume(call, false);
}

static void on_looked_up(void *context, const struct enum_answer *answer, const char *problem)
{
    struct call *call = context;

    trace(call->record.msisdn, PARTY_enum, PARTY_control, "%s%s",
          !answer                     ? "no answer: "
          : answer->routing_number[0] ? "routing number "
                                      : "not ported",
          answer ? answer->routing_number : problem);

    call->awaits_lookup = false;
    call->has_npdi = answer;
    if (answer)
        memcpy(call->record.details.routing_number, answer->routing_number, ROUTING_NUMBER_SIZE);
    else
        call->record.flags |= CALL_LOOKUP_FAILED;
    if (call->stage == STAGE_OVER)
        call_free_if_done(call);
    else if (!answer && call->calls->options.settings->portability.on_failure == LOOKUP_REFUSE)
        call_cut(call, 503, NULL);
    else
        announce_if_moved(call);
}

void call_originate(struct call *call, enum number_kind kind)
{
    if (kind != NUMBER_SHORT)
        snprintf(call->target, sizeof call->target, "+%s", call->record.details.callee);
    if (kind != NUMBER_NATIONAL || call->has_npdi) {
        announce_if_moved(call);
        return;
    }
    call_enter(call, STAGE_LOOKING_UP);
    call->awaits_lookup = true;
    trace(call->record.msisdn, PARTY_control, PARTY_enum, "where is %s now?", call->record.details.callee);
    portability_look_up(&call->calls->portability, call->record.details.callee, on_looked_up, call);
}

static int screen(struct calls *calls, const struct call_record *record, enum number_kind kind)
{
    const struct call_settings *settings = calls->options.settings;

    if (calls->is_stopping || calls->pool.used == calls->pool.capacity ||
        (kind != NUMBER_EMERGENCY && (calls->pool.used >= settings->max || calls->waiting >= settings->max_waiting))) {
        calls->counters.overloaded++;
        return 503;
    }
    return record->mode == MODE_FREE                ? 0
           : !record->msisdn[0] && !record->imsi[0] ? 403
           : kind == NUMBER_INVALID                 ? 404
                                                    : 0;
}

static void on_limit(struct timer *timer)
{
    call_cut(CONTAINER_OF(timer, struct call, limit), 0, "time_limit");
}

struct call *call_admit(struct calls *calls, struct call_record *record, enum number_kind kind,
                        const struct leg_orders *orders, int *status)
{
    record->id[0] = calls->options.loop->timers.now_us = clock_now_us();
    record->id[1] = hash_random();
    record->rating_group = calls->options.settings->rating_group;
    record->mode = kind == NUMBER_EMERGENCY || record->details.is_terminating ? MODE_FREE : MODE_TIME;
    record->flags = kind == NUMBER_EMERGENCY ? CALL_EMERGENCY : 0;
    calls->counters.invited++;
    if ((*status = screen(calls, record, kind))) {
        calls->counters.refused++;
        return NULL;
    }
    struct call *call = pool_at(&calls->pool, pool_take(&calls->pool));
    *call = (struct call){calls, .orders = orders, .credit.port = &calls->port, .record = *record};
    return call;
}

void call_answer(void *owner)
{
    struct call *call = owner;
    struct timers *timers = &call->calls->options.loop->timers;

    call_enter(call, STAGE_TALKING);
    call->calls->counters.answered++;
    keeping_note(call);
    call->record.start_us = timers->now_us = clock_now_us();
    if (call->record.carriage)
        carriage_announce(call->record.carriage);
    call->limit.expire = on_limit;
    if (!(call->record.flags & CALL_EMERGENCY))
        timer_start(timers, &call->limit, timers->now_us + call->calls->options.settings->max_duration);
    if (call->is_online)
        ro_answer_call(&call->credit);
}
