/* Calls that come by SIP: their start, their events, and the orders that their stages give. */
#include "common/clock.h"
#include "control/calls/calls.h"

static void forward(struct call *call)
{
    const char *routing_number = call->record.details.routing_number;

    if (call->may_divert)
        terminating_watch_ringing(call);
    sip_call_forward(call->sip,
                     &(struct sip_target){call->target, call->has_npdi, *routing_number == '+' ? routing_number : "",
                                          call->headers, call->holds_answer});
}

static void release_answer(struct call *call)
{
    sip_call_release_answer(call->sip);
}

static void refuse(struct call *call, int status)
{
    sip_call_refuse(call->sip, status);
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

    return invitation->is_emergency ? NUMBER_EMERGENCY : kind;
}

static void on_sighted(void *owner, bool from_caller, const struct sighting *sighting)
{
    struct call *call = owner;
    struct call_record *record = &call->record;
    struct vector vector = {0};

    if (sighting->vector.data && vector_parse(sighting->vector, &vector) < 0)
        call->calls->counters.vectors_malformed++;
    if (!record->details.icid[0])
        span_to_string(vector.icid, record->details.icid, sizeof record->details.icid);
    if (call->stage == STAGE_TALKING && sighting->step == STEP_SUCCESS)
        keeping_note(call);
    if (!carriage_follow(record->carriage, from_caller != record->details.is_terminating, sighting, &vector,
                         record->msisdn, call->calls->options.loop->timers.now_us = clock_now_us()) ||
        call->stage != STAGE_TALKING || !call->is_online)
        return;
    ro_reauthorize_soon(&call->credit);
}

static void on_invited(void *context, struct sip_call *sip, const struct sip_invitation *invitation)
{
    static const struct leg_orders orders = {forward, release_answer, refuse};
    struct calls *calls = context;
    struct call_record record = {0};
    enum number_kind kind = read_parties(calls->options.plan, invitation, &record);
    int status;
    struct call *call = call_admit(calls, &record, kind, &orders, &status);

    if (!call) {
        sip_call_refuse(sip, status);
        return;
    }
    sip_call_adopt(call->sip = sip, call);
    call->record.carriage = memory_alloc(sizeof *call->record.carriage);
    call->record.carriage->port = &calls->options.carriage;
    on_sighted(call, true, &invitation->sighting);
    if (call->record.mode == MODE_TIME) {
        call->has_npdi = kind == NUMBER_NATIONAL && believes_npdi(call, invitation);
        call_originate(call, kind);
    } else if (calls->map && kind != NUMBER_EMERGENCY && record.msisdn[0]) {
        call->diversions = invitation->diversions;
        span_to_string(invitation->history_index, call->history_index, sizeof call->history_index);
        terminating_start(call);
    } else {
        call_forward(call);
    }
}

static void on_ended(void *owner, enum sip_end cause)
{
    static const char *const causes[] = {
        [SIP_END_CALLER] = "caller", [SIP_END_CALLEE] = "callee", [SIP_END_LOST] = "lost"};

    call_finish(owner, causes[cause]);
}

const struct sip_events call_events = {on_invited,  call_resume, terminating_divert, terminating_locate_now,
                                       call_answer, on_ended,    on_sighted,         NULL};
