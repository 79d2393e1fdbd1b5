/* One call, stage by stage. */
#include <stdio.h>

#include "common/clock.h"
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
    if (call->is_online) {
        record->seconds = call->credit.duration;
        record->settled = true;
        record->flags |= call->credit.has_failed ? CALL_CREDIT_FAILED : 0;
    }
    call_record_write(record, &call->calls->records);
}

static void free_if_done(struct call *call)
{
    if (call->stage != STAGE_OVER || call->awaits_lookup || call->awaits_credit)
        return;
    call_write_record(call);
    call->stage = STAGE_FREE;
    pool_give(&call->calls->pool, pool_number(&call->calls->pool, call));
}

/* Every way out comes through here. */
static void end(struct call *call, const char *cause)
{
    struct timers *timers = &call->calls->options.loop->timers;
    struct call_record *record = &call->record;

    call_enter(call, STAGE_OVER);
    call->sip = NULL;
    tcap_abandon(&call->query.dialogue);
    timer_stop(timers, &call->limit);
    record->cause = cause;
    record->end_us = max_u64(timers->now_us = clock_now_us(), record->start_us);
    record->seconds = max_u64((record->end_us - record->start_us + SECOND_US - 1) / SECOND_US, 1);
    if (!call->is_online)
        call_write_record(call);
    if (call->awaits_credit && !call->credit.has_ended)
        ro_end_call(&call->credit);
    else
        free_if_done(call);
}

void call_cut(struct call *call, int status, const char *cause)
{
    if (!call->sip)
        return;
    call->calls->counters.refused += call->stage != STAGE_TALKING;
    sip_call_refuse(call->sip, status);
    end(call, cause);
}

void call_forward(struct call *call)
{
    const struct call_details *details = &call->record.details;

    if (call->stage == STAGE_CONFIRMING) {
        sip_call_release_answer(call->sip);
        return;
    }
    call_enter(call, STAGE_RINGING);
    if (call->may_divert)
        terminating_watch_ringing(call);
    sip_call_forward(call->sip, &(struct sip_target){call->target, call->has_npdi,
                                                     details->routing_number[0] == '+' ? details->routing_number : "",
                                                     call->headers, call->holds_answer});
}

/* The call is billed from its record, and any session that the OCS has opened is closed. */
static void forward_offline(struct call *call)
{
    call->is_online = false;
    ro_end_call(&call->credit);
    call_forward(call);
}

void call_take_news(struct ro_session *credit, enum ro_news news)
{
    struct call *call = CONTAINER_OF(credit, struct call, credit);

    if (news == RO_GRANTED) {
        call->is_online = true;
        call->record.payment = PAYMENT_PREPAID;
        call_forward(call);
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
        free_if_done(call);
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

static void on_announced(void *owner, bool was_played)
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
    if (!server || call->record.flags & CALL_FORWARDED ||
        !strcmp(call->record.network, plan_network(calls->options.plan, details->callee, ""))) {
        call_ask_for_credit(call);
        return;
    }
    call_enter(call, STAGE_ANNOUNCING);
    if (!sip_call_announce(call->sip, server, settings->limit))
        on_announced(call, false);
}

static void on_looked_up(void *context, const struct enum_answer *answer, const char *problem UNUSED)
{
    struct call *call = context;

    call->awaits_lookup = false;
    call->has_npdi = answer;
    if (answer)
        memcpy(call->record.details.routing_number, answer->routing_number, ROUTING_NUMBER_SIZE);
    else
        call->record.flags |= CALL_LOOKUP_FAILED;
    if (call->stage == STAGE_OVER)
        free_if_done(call);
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
    portability_look_up(&call->calls->portability, call->record.details.callee, on_looked_up, call);
}

static bool believes_npdi(struct call *call, const struct sip_invitation *invitation)
{
    return invitation->has_npdi &&
           prefix_list_contains(&call->calls->options.settings->portability.trust_npdi, &invitation->source) &&
           (!invitation->routing_number.len ||
            !routing_number_parse(invitation->routing_number, invitation->routing_context,
                                  call->record.details.routing_number));
}

static enum number_kind read_parties(const struct number_plan *plan, const struct sip_invitation *invitation,
                                     struct call_record *record)
{
    struct call_details *details = &record->details;
    bool is_terminating = details->is_terminating = invitation->is_terminating;
    enum number_kind kind = plan_normalize(plan, invitation->callee, invitation->callee_context, details->callee);

    plan_normalize(plan, !is_terminating && invitation->served.len ? invitation->served : invitation->caller, SPAN_NONE,
                   details->caller);
    if (is_terminating && invitation->served.len)
        plan_normalize(plan, invitation->served, SPAN_NONE, details->callee);
    memcpy(record->msisdn, is_terminating ? details->callee : details->caller, sizeof record->msisdn);
    span_to_string(invitation->icid, details->icid, sizeof details->icid);
    return invitation->is_emergency ? NUMBER_EMERGENCY : kind;
}

static int screen(struct calls *calls, const struct call_record *record, enum number_kind kind)
{
    const struct call_settings *settings = calls->options.settings;

    if (calls->is_stopping || calls->pool.used == calls->pool.capacity ||
        (kind != NUMBER_EMERGENCY && (calls->pool.used >= settings->max || calls->waiting >= settings->max_waiting))) {
        calls->counters.overloaded++;
        return 503;
    }
    return record->mode == MODE_FREE ? 0 : !record->msisdn[0] ? 403 : kind == NUMBER_INVALID ? 404 : 0;
}

static void on_limit(struct timer *timer)
{
    call_cut(CONTAINER_OF(timer, struct call, limit), 0, "time_limit");
}

static void on_invited(void *context, struct sip_call *sip, const struct sip_invitation *invitation)
{
    struct calls *calls = context;
    struct call_record record = {{clock_now_us(), hash_random()},
                                 .rating_group = calls->options.settings->rating_group};
    enum number_kind kind = read_parties(calls->options.plan, invitation, &record);

    calls->options.loop->timers.now_us = record.id[0];
    record.mode = kind == NUMBER_EMERGENCY || invitation->is_terminating ? MODE_FREE : MODE_TIME;
    record.flags = kind == NUMBER_EMERGENCY ? CALL_EMERGENCY : 0;
    calls->counters.invited++;
    int status = screen(calls, &record, kind);
    if (status) {
        calls->counters.refused++;
        sip_call_refuse(sip, status);
        return;
    }
    struct call *call = pool_at(&calls->pool, pool_take(&calls->pool));
    *call = (struct call){calls, .sip = sip, .credit.port = &calls->port, .record = record};
    sip_call_adopt(sip, call);
    if (record.mode == MODE_TIME) {
        call->has_npdi = kind == NUMBER_NATIONAL && believes_npdi(call, invitation);
        call_originate(call, kind);
    } else if (calls->map && kind != NUMBER_EMERGENCY && record.msisdn[0]) {
        terminating_start(call, invitation);
    } else {
        call_forward(call);
    }
}

static void on_answered(void *owner)
{
    struct call *call = owner;
    struct timers *timers = &call->calls->options.loop->timers;

    call_enter(call, STAGE_TALKING);
    call->calls->counters.answered++;
    call->record.start_us = timers->now_us = clock_now_us();
    call->limit.expire = on_limit;
    if (!(call->record.flags & CALL_EMERGENCY))
        timer_start(timers, &call->limit, timers->now_us + call->calls->options.settings->max_duration);
    if (call->is_online)
        ro_answer_call(&call->credit);
}

static void on_ended(void *owner, enum sip_end cause)
{
    static const char *const causes[] = {
        [SIP_END_CALLER] = "caller", [SIP_END_CALLEE] = "callee", [SIP_END_LOST] = "lost"};

    end(owner, causes[cause]);
}

const struct sip_events call_events = {
    on_invited, on_announced, terminating_divert, terminating_locate_now, on_answered, on_ended, NULL};
