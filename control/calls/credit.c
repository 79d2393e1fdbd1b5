#include "control/calls/credit.h"

#include "common/clock.h"

#define RENEW_AHEAD_S 10
#define PAUSE_US SECOND_US
/* With the pauses, a last report is tried for at least an hour. */
#define CLOSING_TRIES 3600

enum event {
    EVENT_WORK,
    EVENT_END,
    EVENT_ACCEPTED,
    EVENT_REFUSED,
    EVENT_FAILED,
    EVENT_RETRY,
    EVENT_COUNT,
};

/* Returns news, or NO_NEWS. */
#define NO_NEWS (-1)
typedef int action_fn(struct ro_session *session, const struct credit_answer *answer);

static action_fn send_next, send_again, take_grant, take_refusal, fail_over, finish;

static const struct {
    action_fn *action;
    uint8_t next;
} transitions[RO_STATE_COUNT][EVENT_COUNT] = {
    [RO_IDLE] = {[EVENT_WORK] = {send_next, RO_OPENING}, [EVENT_END] = {finish, RO_DONE}},
    [RO_OPENING] = {[EVENT_ACCEPTED] = {take_grant, RO_OPEN},
                    [EVENT_REFUSED] = {take_refusal, RO_IDLE},
                    [EVENT_FAILED] = {fail_over, RO_OPENING}},
    [RO_OPEN] = {[EVENT_WORK] = {send_next, RO_UPDATING}, [EVENT_END] = {send_next, RO_CLOSING}},
    [RO_UPDATING] = {[EVENT_ACCEPTED] = {take_grant, RO_OPEN},
                     [EVENT_REFUSED] = {take_refusal, RO_IDLE},
                     [EVENT_FAILED] = {fail_over, RO_UPDATING},
                     [EVENT_RETRY] = {send_again, RO_UPDATING}},
    [RO_CLOSING] = {[EVENT_ACCEPTED] = {finish, RO_DONE},
                    [EVENT_REFUSED] = {finish, RO_DONE},
                    [EVENT_FAILED] = {fail_over, RO_CLOSING},
                    [EVENT_RETRY] = {send_again, RO_CLOSING}},
};

static uint64_t now_of(const struct ro_session *session)
{
    return session->port->timers->now_us;
}

static bool is_waiting(const struct ro_session *session)
{
    return session->state == RO_OPENING || session->state == RO_UPDATING || session->state == RO_CLOSING;
}

static bool is_talking(const struct ro_session *session)
{
    return session->answered_us && !session->has_switch && !session->has_ended && !session->has_run_out;
}

static uint64_t elapsed_us(const struct ro_session *session)
{
    if (session->has_switch)
        return (session->switch_us + SECOND_US - 1) / SECOND_US * SECOND_US;
    return session->answered_us ? now_of(session) - min_u64(session->answered_us, now_of(session)) : 0;
}

static int transmit(struct ro_session *session, bool is_retransmission)
{
    const struct control_settings *settings = session->port->settings;
    bool is_last = session->state == RO_CLOSING;
    struct credit_request request = {
        .number = session->number - 1,
        .type = session->state == RO_OPENING ? REQUEST_INITIAL
                : is_last                    ? REQUEST_TERMINATION
                                             : REQUEST_UPDATE,
        .is_retransmission = is_retransmission,
        .service_count = 1,
        .services = {{.key = {.rating_group = session->port->rating_group, .has_rating_group = true},
                      .asks = !is_last,
                      .reason = is_last              ? REPORT_FINAL
                                : session->in_flight ? REPORT_THRESHOLD
                                                     : REPORT_NONE,
                      .requested = units_of(MODE_TIME, amounts_get(&settings->first_request, MODE_TIME))}}};

    if (session->state != RO_OPENING)
        request.services[0].used[USED_ANY_TIME] = units_of(MODE_TIME, session->in_flight);
    session->is_pausing = false;
    session->deadline_us = now_of(session) + settings->tx;
    session->port->send(session, session->server, &request);
    return NO_NEWS;
}

static int send_next(struct ro_session *session, const struct credit_answer *answer UNUSED)
{
    uint64_t used = session->has_ended
                        ? session->duration
                        : min_u64(elapsed_us(session) / SECOND_US, session->has_switch ? UINT64_MAX : session->covered);

    session->number++;
    session->in_flight = used - min_u64(used, session->reported);
    session->is_due = false;
    session->renew_us = 0;
    return transmit(session, false);
}

static int send_again(struct ro_session *session, const struct credit_answer *answer UNUSED)
{
    return transmit(session, true);
}

static void note_answered(struct ro_session *session, const struct credit_answer *answer)
{
    session->result = credit_succeeded(answer->result) && answer->service_count && answer->services[0].result
                          ? answer->services[0].result
                          : answer->result;
    session->has_failed |=
        session->in_flight && session->result != RESULT_CREDIT_LIMIT && !credit_succeeded(session->result);
    session->reported += session->in_flight;
    session->in_flight = session->failures = 0;
    if (answer->failure_handling)
        session->failure_handling = answer->failure_handling;
}

static int give_verdict(struct ro_session *session, enum ro_news news)
{
    bool is_awaited = session->awaits_verdict && !session->has_ended;

    session->awaits_verdict = false;
    return is_awaited ? (int)news : NO_NEWS;
}

static int deny(struct ro_session *session)
{
    bool is_offline = session->result == RESULT_NOT_APPLICABLE;

    session->is_final = !is_offline;
    session->covered = is_offline ? UINT32_MAX : elapsed_us(session) / SECOND_US;
    if (credit_succeeded(session->result))
        session->result = RESULT_CREDIT_LIMIT;
    /* A call that is partly paid cannot be left to its record. */
    return give_verdict(session, !is_offline ? RO_REFUSED : session->answered_us ? RO_GRANTED : RO_OFFLINE);
}

static int take_grant(struct ro_session *session, const struct credit_answer *answer)
{
    const struct service_answer *service = &answer->services[0];
    uint64_t granted = answer->service_count ? min_u64(service->granted.of[MODE_TIME], UINT32_MAX) : 0;

    note_answered(session, answer);
    /* The switch has said more since this was asked. */
    if (session->has_switch && session->is_due && !session->has_ended) {
        session->state = RO_UPDATING;
        return send_next(session, NULL);
    }
    if (!granted || !credit_succeeded(session->result))
        return deny(session);
    session->covered = session->reported + granted;
    session->is_final = service->is_final;
    if (session->answered_us && !service->is_final) {
        uint64_t ahead_us =
            min_u64(granted * SECOND_US / 2, max_u64(service->thresholds[MODE_TIME], RENEW_AHEAD_S) * SECOND_US);
        session->renew_us = max_u64(session->answered_us + session->covered * SECOND_US - ahead_us,
                                    session->answered_us + (session->reported + 1) * SECOND_US);
        if (service->validity_s)
            session->renew_us = min_u64(session->renew_us, now_of(session) + service->validity_s * SECOND_US);
    }
    return give_verdict(session, RO_GRANTED);
}

static int take_refusal(struct ro_session *session, const struct credit_answer *answer)
{
    note_answered(session, answer);
    return deny(session);
}

static int finish(struct ro_session *session, const struct credit_answer *answer)
{
    if (answer)
        note_answered(session, answer);
    return RO_FORGOTTEN;
}

/* An opening is given up, and then closed in case it did arrive. A report is repeated until it is answered. */
static int fail_over(struct ro_session *session, const struct credit_answer *answer UNUSED)
{
    const struct control_settings *settings = session->port->settings;
    size_t servers = settings->diameter.servers.count;
    uint8_t handling = session->failure_handling ? session->failure_handling : settings->failure;

    if (handling != FAILURE_TERMINATE)
        session->server = (uint32_t)((session->server + 1) % servers);
    if (++session->failures < servers && handling != FAILURE_TERMINATE)
        return transmit(session, true);
    if (session->awaits_verdict && session->answered_us && !session->has_ended) {
        /* The switch waits for a limit, but the report must still get through. */
        session->is_pausing = true;
        session->deadline_us = now_of(session) + PAUSE_US;
        return give_verdict(session, RO_EXHAUSTED);
    }
    if (session->awaits_verdict && !session->answered_us) {
        session->state = RO_OPEN;
        session->failures = 0;
        session->is_final = true;
        return give_verdict(session, RO_UNANSWERED);
    }
    if (session->has_ended && session->failures >= (session->duration ? CLOSING_TRIES : 3)) {
        session->state = RO_DONE;
        return RO_FORGOTTEN;
    }
    if (handling == FAILURE_CONTINUE && session->failures == servers)
        session->covered += amounts_get(&settings->allowance, MODE_TIME);
    session->is_pausing = true;
    session->deadline_us = now_of(session) + PAUSE_US;
    if (!session->has_ended || session->has_settled)
        return NO_NEWS;
    session->has_failed = session->has_settled = true;
    return RO_SETTLED;
}

static int apply(struct ro_session *session, enum event event, const struct credit_answer *answer)
{
    action_fn *action = transitions[session->state][event].action;

    if (!action)
        return NO_NEWS;
    session->state = transitions[session->state][event].next;
    return action(session, answer);
}

static void on_timer(struct timer *timer);

/* Does what the state now calls for, sets the timer, and tells the news. */
static void proceed(struct ro_session *session, int news)
{
    uint64_t end_us = session->answered_us + session->covered * SECOND_US;
    uint64_t due_us = UINT64_MAX;

    if (news == NO_NEWS && session->has_ended) {
        news = apply(session, EVENT_END, NULL);
    } else if (is_talking(session) && now_of(session) >= end_us) {
        session->has_run_out = true;
        news = RO_EXHAUSTED;
    } else if (is_talking(session) &&
               (session->is_due || (session->renew_us && now_of(session) >= session->renew_us)) &&
               session->state == RO_OPEN) {
        apply(session, EVENT_WORK, NULL);
    }
    if (is_talking(session))
        due_us = session->renew_us && session->state == RO_OPEN ? min_u64(session->renew_us, end_us) : end_us;
    if (is_waiting(session))
        due_us = min_u64(due_us, session->deadline_us);
    session->timer.expire = on_timer;
    if (due_us == UINT64_MAX)
        timer_stop(session->port->timers, &session->timer);
    else
        timer_start(session->port->timers, &session->timer, due_us);
    if (news != NO_NEWS)
        session->port->tell(session, (enum ro_news)news);
}

static void on_timer(struct timer *timer)
{
    struct ro_session *session = CONTAINER_OF(timer, struct ro_session, timer);
    bool is_late = is_waiting(session) && now_of(session) >= session->deadline_us;

    proceed(session, is_late ? apply(session, session->is_pausing ? EVENT_RETRY : EVENT_FAILED, NULL) : NO_NEWS);
}

void ro_authorize(struct ro_session *session)
{
    session->awaits_verdict = session->is_due = true;
    proceed(session, apply(session, EVENT_WORK, NULL));
}

void ro_answer_call(struct ro_session *session)
{
    session->answered_us = now_of(session);
    if (!session->has_switch)
        ro_reauthorize(session);
}

void ro_end_call(struct ro_session *session)
{
    uint64_t begun = session->answered_us ? max_u64((elapsed_us(session) + SECOND_US - 1) / SECOND_US, 1) : 0;

    session->duration =
        max_u64(session->has_switch ? elapsed_us(session) / SECOND_US : min_u64(begun, session->covered),
                session->reported + session->in_flight);
    session->has_ended = true;
    proceed(session, NO_NEWS);
}

void ro_resume(struct ro_session *session, uint64_t seconds)
{
    if (!session->has_ended)
        session->duration = max_u64(session->answered_us ? min_u64(seconds, session->covered) : 0,
                                    session->reported + session->in_flight);
    session->server %= (uint32_t)session->port->settings->diameter.servers.count;
    session->has_ended = true;
    session->is_pausing = session->state != RO_OPENING;
    session->deadline_us = now_of(session);
    session->timer.expire = on_timer;
    timer_start(session->port->timers, &session->timer, now_of(session));
}

void ro_reauthorize(struct ro_session *session)
{
    session->is_due = true;
    proceed(session, NO_NEWS);
}

void ro_reauthorize_soon(struct ro_session *session)
{
    session->is_due = true;
    timer_start(session->port->timers, &session->timer, now_of(session));
}

bool ro_awaits(const struct ro_session *session, uint32_t number)
{
    return is_waiting(session) && number + 1 == session->number;
}

void ro_take_answer(struct ro_session *session, size_t server, uint32_t number, const struct credit_answer *answer)
{
    enum event event = credit_succeeded(answer->result)        ? EVENT_ACCEPTED
                       : credit_was_not_served(answer->result) ? EVENT_FAILED
                                                               : EVENT_REFUSED;

    if (!ro_awaits(session, number) || (event == EVENT_FAILED && (session->is_pausing || server != session->server)))
        return;
    session->server = (uint32_t)server;
    proceed(session, apply(session, event, answer));
}
