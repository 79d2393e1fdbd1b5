/* The state machine of a credit session. It has at most one request in flight, and repeats that until it is answered.
 */
#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/log.h"
#include "control/data/gy_session.h"

#define FIRST_PAUSE_US (250 * MILLISECOND_US)
#define LONGEST_PAUSE_US (8 * SECOND_US)
#define ASK_AGAIN_US SECOND_US
/* A server that forgets each session as soon as it is opened has refused it. */
#define LOSSES_MAX 3

typedef void action_fn(struct gy_session *session, const struct credit_answer *answer);

static action_fn open_session, send_next, send_again, take_grants, take_refusal, take_loss, take_closing, fail_over,
    give_up;

static const struct {
    action_fn *action;
    uint8_t next;
} transitions[GY_STATE_COUNT][GY_EVENT_COUNT] = {
    [GY_IDLE] = {[GY_WORK] = {open_session, GY_OPENING}, [GY_END] = {give_up, GY_DONE}},
    [GY_OPENING] = {[GY_ACCEPTED] = {take_grants, GY_OPEN},
                    [GY_REFUSED] = {take_refusal, GY_IDLE},
                    [GY_LOST] = {take_refusal, GY_IDLE},
                    [GY_FAILED] = {fail_over, GY_OPENING},
                    [GY_RETRY] = {send_again, GY_OPENING}},
    [GY_OPEN] = {[GY_WORK] = {send_next, GY_UPDATING}, [GY_END] = {send_next, GY_CLOSING}},
    [GY_UPDATING] = {[GY_ACCEPTED] = {take_grants, GY_OPEN},
                     [GY_REFUSED] = {take_refusal, GY_IDLE},
                     [GY_LOST] = {take_loss, GY_IDLE},
                     [GY_FAILED] = {fail_over, GY_UPDATING},
                     [GY_RETRY] = {send_again, GY_UPDATING}},
    [GY_CLOSING] = {[GY_ACCEPTED] = {take_closing, GY_IDLE},
                    [GY_REFUSED] = {take_closing, GY_IDLE},
                    [GY_LOST] = {take_loss, GY_IDLE},
                    [GY_FAILED] = {fail_over, GY_CLOSING},
                    [GY_RETRY] = {send_again, GY_CLOSING}},
};

void gy_handle(struct gy_session *session, enum gy_event event, const struct credit_answer *answer)
{
    action_fn *action = transitions[session->state][event].action;

    if (!action)
        return;
    session->state = transitions[session->state][event].next;
    action(session, answer);
}

void gy_session_id(const struct gy_session *session, char out[CREDIT_NAME_SIZE])
{
    snprintf(out, CREDIT_NAME_SIZE, "%s;%u;%u;%u", session->gy->settings->diameter.identity,
             (uint32_t)(session->id >> 32), (uint32_t)session->id, session->generation);
}

static enum request_type type_in_flight(const struct gy_session *session)
{
    return session->state == GY_OPENING    ? REQUEST_INITIAL
           : session->state == GY_UPDATING ? REQUEST_UPDATE
                                           : REQUEST_TERMINATION;
}

static void transmit(struct gy_session *session, bool is_retransmission)
{
    struct gy *gy = session->gy;
    struct credit_request request = {.number = session->number,
                                     .type = (uint8_t)type_in_flight(session),
                                     .is_retransmission = is_retransmission,
                                     .bearer = session->bearer,
                                     .addresses = {session->addresses[0], session->addresses[1]}};

    gy_session_id(session, request.session_id);
    memcpy(request.origin_host, session->host, sizeof request.origin_host);
    GY_EACH_GROUP (group, session)
        if (group->is_sent)
            gy_group_write(group, request.type, &request.services[request.service_count++]);
    session->is_pausing = false;
    session->deadline_us = gy_now(session) + gy->settings->tx;
    gy->counters.requests++;
    gy->port.to_ocs(gy->port.context, session->server, &request);
}

static void prepare_and_transmit(struct gy_session *session)
{
    GY_EACH_GROUP (group, session)
        gy_group_prepare(session, group, type_in_flight(session));
    session->is_forced = false;
    transmit(session, false);
}

static void open_session(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    const struct gy *gy = session->gy;

    session->generation++;
    session->number = session->server = 0;
    session->host[0] = '\0';
    for (uint32_t server = (uint32_t)gy->settings->diameter.servers.count; server--;)
        if (gy->port.server_is_open(gy->port.context, server))
            session->server = server;
    prepare_and_transmit(session);
}

static void send_next(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    session->number++;
    prepare_and_transmit(session);
}

static void send_again(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    transmit(session, true);
}

static void note_answered(struct gy_session *session)
{
    session->failures = 0;
    session->is_pausing = false;
    GY_EACH_GROUP (group, session) {
        group->in_flight[0] = group->in_flight[1] = 0;
        group->is_sent = group->has_asked = false;
    }
}

static void take_grants(struct gy_session *session, const struct credit_answer *answer)
{
    if (answer->failure_handling)
        session->failure_handling = answer->failure_handling;
    if (session->number)
        session->losses = 0;
    session->refusal = 0;
    GY_EACH_GROUP (group, session)
        gy_group_take_answer(session, group, answer);
    note_answered(session);
}

static enum quota_state state_when_refused(const struct gy_session *session)
{
    return session->refusal == RESULT_NOT_APPLICABLE ? QUOTA_OFFLINE : QUOTA_BLOCKED;
}

static void take_refusal(struct gy_session *session, const struct credit_answer *answer)
{
    session->refusal = answer->result;
    session->deadline_us = gy_now(session) + ASK_AGAIN_US;
    session->gy->counters.refusals++;
    memcpy(session->redirect, answer->redirect, sizeof session->redirect);
    GY_EACH_GROUP (group, session) {
        group->has_reservation = false;
        gy_group_deny(session, group, state_when_refused(session));
    }
    /* A refused update has delivered its usage, so later usage is worth another opening. A refused opening is not. */
    session->losses = session->number ? session->losses + 1 : LOSSES_MAX;
    note_answered(session);
}

static void take_loss(struct gy_session *session, const struct credit_answer *answer)
{
    GY_EACH_GROUP (group, session) {
        for (size_t i = 0; i < 2; i++)
            group->unreported[i] += group->in_flight[i];
        group->wants |= group->has_asked || group->has_reservation;
        group->has_reservation = false;
    }
    note_answered(session);
    if (++session->losses >= LOSSES_MAX)
        take_refusal(session, answer);
}

static void take_closing(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    GY_EACH_GROUP (group, session)
        group->has_reservation = false;
    note_answered(session);
}

static enum failure_handling handling_of(const struct gy_session *session)
{
    return session->failure_handling ? session->failure_handling : session->gy->settings->failure;
}

static bool has_run_out_of_servers(const struct gy_session *session)
{
    return session->failures >=
           (handling_of(session) == FAILURE_TERMINATE ? 1 : session->gy->settings->diameter.servers.count);
}

static void do_without_answer(struct gy_session *session, struct gy_group *group)
{
    if (handling_of(session) == FAILURE_CONTINUE && !group->has_allowance && !session->is_aborted &&
        group->state != QUOTA_BLOCKED)
        gy_group_allow(session, group);
    else if (group->wants || !group->has_allowance)
        gy_group_deny(session, group, QUOTA_BLOCKED);
}

static void fail_over(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    size_t servers = session->gy->settings->diameter.servers.count;

    session->gy->counters.failures++;
    session->failures++;
    if (servers > 1 && (handling_of(session) != FAILURE_TERMINATE || session->state == GY_OPENING)) {
        session->server = (uint32_t)((session->server + 1) % servers);
        session->host[0] = '\0';
    }
    if (!has_run_out_of_servers(session)) {
        transmit(session, true);
        return;
    }
    session->is_pausing = true;
    session->deadline_us =
        gy_now(session) + min_u64(FIRST_PAUSE_US << min_u32(session->failures - 1, 16), LONGEST_PAUSE_US);
    GY_EACH_GROUP (group, session)
        if (group->has_asked && group->state != QUOTA_BLOCKED)
            do_without_answer(session, group);
}

static void give_up(struct gy_session *session, const struct credit_answer *answer UNUSED)
{
    GY_EACH_GROUP (group, session) {
        if (!group->unreported[0] && !group->unreported[1])
            continue;
        session->gy->counters.unreported++;
        log_error("ALARM: %" PRIu64 " units of rating group %u, used by %s, cannot be reported: the OCS answers %u; "
                  "check the account there, and charge them by hand",
                  group->unreported[0] + group->unreported[1], group->rating_group,
                  session->bearer.msisdn[0] ? session->bearer.msisdn : session->bearer.imsi, session->refusal);
    }
}

/* Inline holds packets for an answer, so a wish that cannot go to the OCS now is answered here. */
static void answer_wishes(struct gy_session *session)
{
    bool is_refused = session->state == GY_IDLE && session->refusal &&
                      (session->refusal == RESULT_NOT_APPLICABLE || gy_now(session) < session->deadline_us);

    GY_EACH_GROUP (group, session) {
        if (!group->wants)
            continue;
        if (session->is_aborted || session->is_ending || is_refused)
            gy_group_deny(session, group, state_when_refused(session));
        else if (gy_is_waiting(session) && has_run_out_of_servers(session))
            do_without_answer(session, group);
    }
}

void gy_proceed(struct gy_session *session)
{
    bool is_over = session->is_finished || (session->is_aborted && !session->awaits_recall);
    bool wants = false;
    bool reports = false;
    bool has_usage = false;

    answer_wishes(session);
    GY_EACH_GROUP (group, session) {
        wants |= group->wants;
        reports |= group->reason;
        has_usage |= group->unreported[0] || group->unreported[1];
    }
    if (session->state == GY_OPEN && is_over)
        gy_handle(session, GY_END, NULL);
    else if (session->state == GY_OPEN && !session->is_ending && !session->awaits_recall &&
             (wants || reports || session->is_forced))
        gy_handle(session, GY_WORK, NULL);
    if (session->state != GY_IDLE)
        return;
    if (wants || (has_usage && session->losses < LOSSES_MAX) || (!session->generation && !is_over))
        gy_handle(session, GY_WORK, NULL);
    else if (session->is_finished)
        gy_handle(session, GY_END, NULL);
}
