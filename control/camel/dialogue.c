/* What a switch says in a dialogue, and its silence. */
#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/trace.h"
#include "control/calls/calls.h"

#define TENTH_US (SECOND_US / 10)

static struct calls *calls_of(const struct camel_leg *leg)
{
    return leg->call->calls;
}

void camel_trace(const char *msisdn, const struct cap_invoke *invoke, bool is_received)
{
    char time[32] = "";

    if (LIKELY(!trace_is_on()))
        return;
    if (invoke->time > 0)
        snprintf(time, sizeof time, ", %d.%d s", invoke->time / 10, invoke->time % 10);
    trace(msisdn, is_received ? PARTY_ss7 : PARTY_control, is_received ? PARTY_control : PARTY_ss7, "CAP %s%s%s%s",
          cap_operation_name(invoke->operation), invoke->called[0] ? " to " : "", invoke->called, time);
}

void camel_say(struct camel_leg *leg, const struct cap_invoke *invokes, size_t count, bool ends)
{
    struct ber_writer components = {0};

    for (size_t i = 0; i < count; i++) {
        cap_write(&components, leg->version, ++leg->invokes, &invokes[i]);
        if (leg->call)
            camel_trace(leg->call->record.msisdn, &invokes[i], false);
    }
    tcap_say(&leg->dialogue, ber_written(&components), ends);
}

static uint64_t own_time_us(const struct camel_leg *leg, uint64_t until_us)
{
    uint64_t answered_us = leg->call->record.start_us;
    return answered_us ? until_us - min_u64(until_us, answered_us) : 0;
}

static void note_time(struct camel_leg *leg, uint64_t since_answer_us)
{
    leg->call->credit.switch_us = max_u64(leg->call->credit.switch_us, since_answer_us);
}

void camel_estimate_duration(struct camel_leg *leg, uint64_t until_us)
{
    const struct call *call = leg->call;

    if (leg->awaits_report || call->record.mode != MODE_TIME)
        note_time(leg,
                  min_u64(own_time_us(leg, until_us), call->is_online ? call->credit.covered * SECOND_US : UINT64_MAX));
}

static void finish(struct camel_leg *leg, const char *otherwise)
{
    camel_estimate_duration(leg, leg->heard_us);
    call_finish(leg->call, leg->cause ? leg->cause : otherwise);
}

static void wait_for_word(struct camel_leg *leg, bool is_due_soon)
{
    const struct calls_options *options = &calls_of(leg)->options;

    timer_start(&options->loop->timers, &leg->silence,
                clock_now_us() + (is_due_soon ? options->ss7->timeout : options->camel->activity_test));
}

static void on_silence(struct timer *timer)
{
    struct camel_leg *leg = CONTAINER_OF(timer, struct camel_leg, silence);

    if (leg->is_tested || leg->cause) {
        finish(leg, "lost");
        return;
    }
    leg->is_tested = true;
    camel_say(leg, &(struct cap_invoke){.operation = CAP_ACTIVITY_TEST}, 1, false);
    wait_for_word(leg, true);
}

/* What a message leads to, once all of it has been read. */
struct sequel {
    bool needs_limit, is_held, is_waiting;
    int failure; /* as a SIP status */
};

static void take_event(struct camel_leg *leg, const struct cap_invoke *invoke, struct sequel *sequel)
{
    uint8_t event = invoke->event > CAP_TERMINATING_ATTEMPT ? invoke->event - CAP_TERMINATING : invoke->event;

    sequel->is_waiting = invoke->is_interrupted;
    if (event == CAP_ANSWER && leg->call->stage == STAGE_RINGING) {
        if (!(sequel->is_held = leg->call->holds_answer && invoke->is_interrupted))
            call_answer(leg->call);
    } else if (event == CAP_DISCONNECT || event == CAP_ABANDON) {
        leg->cause = event == CAP_ABANDON ? "abandoned" : invoke->leg == 2 ? "callee" : "caller";
    } else if (event >= CAP_ROUTE_FAILURE && event < CAP_ANSWER) {
        leg->cause = event == CAP_BUSY ? "busy" : event == CAP_NO_ANSWER ? "no_answer" : "unreachable";
        sequel->failure = event == CAP_BUSY ? 486 : event == CAP_NO_ANSWER ? 408 : 480;
    }
}

static void take_notification(struct camel_leg *leg, const struct cap_invoke *invoke, struct sequel *sequel)
{
    if (leg->call->stage == STAGE_TALKING)
        note_time(leg, invoke->time >= 0 ? (uint64_t)invoke->time * TENTH_US : own_time_us(leg, leg->heard_us));
    sequel->needs_limit |= camel_set_tariff(leg, tariff_from_advice(&invoke->advice), invoke->currency,
                                            (leg->call->credit.switch_us + SECOND_US - 1) / SECOND_US);
}

/* Zero, or why it is rejected. */
static int take_invoke(struct camel_leg *leg, struct span component, struct sequel *sequel)
{
    struct cap_invoke invoke;
    int error = cap_read(component, &invoke);

    if (error || !leg->is_routed)
        return error ? error : -ENOTSUP;
    camel_trace(leg->call->record.msisdn, &invoke, true);
    if (invoke.operation == CAP_EVENT_REPORT) {
        take_event(leg, &invoke, sequel);
    } else if (invoke.operation == CAP_NOTIFICATION && leg->prices.count && leg->partner->notifies) {
        take_notification(leg, &invoke, sequel);
    } else if (invoke.operation == CAP_CHARGING_REPORT) {
        /* Time that has passed shows an answer whose report was lost. */
        if (invoke.time && leg->call->stage == STAGE_RINGING)
            call_answer(leg->call);
        note_time(leg, (uint64_t)invoke.time * TENTH_US);
        leg->awaits_report = false;
        leg->has_last_report = invoke.is_last;
        sequel->needs_limit = true;
    } else {
        return -ENOTSUP;
    }
    return 0;
}

static void follow_up(struct camel_leg *leg, const struct sequel *sequel)
{
    struct call *call = leg->call;
    bool is_open = leg->dialogue.tcap;
    bool ran_out = leg->has_last_report && call->is_online && call->credit.is_final &&
                   call->credit.switch_us >= call->credit.covered * SECOND_US;

    if (sequel->failure && sequel->is_waiting && is_open && call->may_divert) {
        leg->cause = NULL;
        leg->awaits_report = leg->has_last_report = false;
        wait_for_word(leg, false);
        terminating_divert(call, sequel->failure);
        return;
    }
    bool is_over = !is_open || ran_out || (leg->cause && (!leg->awaits_report || call->stage != STAGE_TALKING));
    if (is_over || (sequel->is_waiting && !sequel->is_held))
        camel_say(leg, &(struct cap_invoke){.operation = CAP_CONTINUE}, sequel->is_waiting, is_over);
    if (is_over) {
        finish(leg, ran_out ? "no_credit" : "aborted");
        return;
    }
    /* The last report and the event that ends a call may come in either order. */
    leg->is_tested = leg->has_last_report;
    wait_for_word(leg, leg->cause || leg->has_last_report);
    bool needs_limit = sequel->needs_limit && !leg->cause && !leg->has_last_report;
    if (sequel->is_held)
        terminating_locate_now(call);
    else if (needs_limit && call->is_online)
        ro_authorize(&call->credit);
    else if (needs_limit && call->record.mode == MODE_TIME)
        camel_instruct(leg);
}

static void on_message(struct tcap_dialogue *dialogue, struct span components)
{
    struct camel_leg *leg = CONTAINER_OF(dialogue, struct camel_leg, dialogue);
    struct sequel sequel = {0};

    leg->heard_us = clock_now_us();
    leg->is_tested = false;
    for (struct ber_value component; ber_next(&components, &component);) {
        int error = component.tag == TCAP_INVOKE ? take_invoke(leg, component.content, &sequel) : 0;
        if (error)
            tcap_reject(dialogue, component, error == -EBADMSG);
    }
    follow_up(leg, &sequel);
}

static void on_first_message(struct tcap_dialogue *dialogue, struct span components)
{
    struct camel_leg *leg = CONTAINER_OF(dialogue, struct camel_leg, dialogue);
    struct calls *calls = dialogue->tcap->context;
    struct ber_value component = {0};
    struct cap_invoke initial;
    int error = ber_next(&components, &component) && component.tag == TCAP_INVOKE
                    ? cap_read(component.content, &initial)
                    : -ENOTSUP;

    dialogue->hears = on_message;
    leg->heard_us = clock_now_us();
    if (error || initial.operation != CAP_INITIAL_DP) {
        tcap_reject(dialogue, component, error == -EBADMSG);
        tcap_say(dialogue, SPAN_NONE, true);
    } else {
        timer_start(&calls->options.loop->timers, &leg->silence, leg->heard_us + calls->options.camel->activity_test);
        if (camel_start(calls, leg, &initial))
            return;
        timer_stop(&calls->options.loop->timers, &leg->silence);
    }
    free(leg);
}

struct tcap_dialogue *camel_accept(void *calls UNUSED, struct span context)
{
    if (!cap_version(context))
        return NULL;
    struct camel_leg *leg = memory_alloc(sizeof *leg);
    leg->version = cap_version(context);
    leg->dialogue.hears = on_first_message;
    leg->silence.expire = on_silence;
    return &leg->dialogue;
}
