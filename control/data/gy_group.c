/* One rating group of a credit session: its usage on the way up, and its grant on the way down. */
#include <stdlib.h>

#include "common/clock.h"
#include "control/data/gy_session.h"

/* A grant that lasts less than this is too small, and one that lasts longer than the next too large. */
#define QUICK_US (5 * SECOND_US)
#define SLOW_US MINUTE_US
#define GROWTH 4
/* Usage that is recalled for a tariff switch counts as before it if it is reported this soon. */
#define SWITCH_SLACK_US (5 * SECOND_US)

static uint64_t sum_of(const uint64_t parts[2])
{
    return parts[0] + parts[1];
}

static struct gy_group *find_or_add(struct gy_session *session, uint32_t rating_group, uint8_t unit)
{
    GY_EACH_GROUP (group, session)
        if (group->rating_group == rating_group && group->unit == unit)
            return group;
    if (session->group_count == CREDIT_SERVICES_MAX)
        return NULL;
    struct gy_group *groups = memory_alloc((session->group_count + 1) * sizeof *groups);
    span_put(groups, (struct span){(uint8_t *)session->groups, session->group_count * sizeof *groups});
    free(session->groups);
    session->groups = groups;
    groups[session->group_count] =
        (struct gy_group){.rating_group = rating_group,
                          .unit = unit,
                          .request_size = amounts_get(&session->gy->settings->first_request, unit)};
    return &groups[session->group_count++];
}

void gy_group_take_usage(struct gy_session *session, const struct link_message *message)
{
    struct gy_group *group = find_or_add(session, message->rating_group, message->unit);
    bool has_news = false;

    if (!group)
        return;
    for (size_t i = 0; i < 2; i++) {
        /* A total that has gone back, as after a power cut, is a new starting point. */
        uint64_t news = message->usage.used[i] - min_u64(message->usage.used[i], group->taken[i]);
        group->unreported[i] += news;
        group->taken[i] = message->usage.used[i];
        has_news |= news != 0;
    }
    /* With no reason, it is only catching up after a reconnection, and the request in flight answers its wish. */
    group->wants |= message->usage.wants_more && (message->reason || !group->has_asked);
    if (group->unit == MODE_EVENT && message->usage.wants_more)
        group->request_size = amounts_get(&session->gy->settings->first_request, MODE_EVENT) + message->usage.held;
    if (message->reason)
        group->reason = message->reason;
    else if (has_news && !group->has_reservation && !group->reason)
        group->reason = REPORT_EXHAUSTED;
    if (message->reason && !message->usage.wants_more && group->state != QUOTA_BLOCKED)
        group->state = message->reason == REPORT_FINAL ? QUOTA_BLOCKED : QUOTA_NONE;
}

void gy_group_tell(const struct gy_session *session, const struct gy_group *group)
{
    struct link_message message = {LINK_GRANT, .id = session->id, .rating_group = group->rating_group,
                                   .unit = group->unit, .grant = {group->state, group->limit, group->threshold, ""}};

    memcpy(message.grant.redirect, session->redirect, sizeof message.grant.redirect);
    session->gy->port.to_inline(session->gy->port.context, &message);
}

void gy_group_deny(const struct gy_session *session, struct gy_group *group, enum quota_state state)
{
    group->state = (uint8_t)state;
    group->wants = false;
    group->check_us = 0;
    gy_group_tell(session, group);
}

void gy_group_allow(const struct gy_session *session, struct gy_group *group)
{
    /* It starts where the last grant ends, so that what is still owed from an earlier allowance comes off it. */
    uint64_t covered = group->state == QUOTA_GRANTED ? group->limit : min_u64(group->limit, sum_of(group->taken));

    group->limit = covered + amounts_get(&session->gy->settings->allowance, group->unit);
    group->threshold = UINT64_MAX;
    group->state = QUOTA_GRANTED;
    group->has_allowance = true;
    group->wants = false;
    gy_group_tell(session, group);
}

static void resize_request(const struct gy_session *session, struct gy_group *group)
{
    const struct control_settings *settings = session->gy->settings;
    uint64_t lasted_us = gy_now(session) - group->granted_us;
    bool ran_low = group->reason == REPORT_THRESHOLD || group->reason == REPORT_EXHAUSTED;

    if (group->has_reservation && ran_low && lasted_us < QUICK_US)
        group->request_size =
            min_u64(group->request_size * GROWTH, amounts_get(&settings->largest_request, group->unit));
    else if (lasted_us > SLOW_US)
        group->request_size = max_u64(group->request_size / GROWTH, amounts_get(&settings->first_request, group->unit));
}

void gy_group_prepare(const struct gy_session *session, struct gy_group *group, enum request_type type)
{
    uint64_t now_us = gy_now(session);
    bool has_usage = sum_of(group->unreported);

    group->has_asked = group->wants && type != REQUEST_TERMINATION;
    group->is_sent = group->has_asked || (type != REQUEST_INITIAL && (has_usage || group->has_reservation) &&
                                          (group->reason || type == REQUEST_TERMINATION));
    if (group->has_asked && group->unit != MODE_EVENT)
        resize_request(session, group);
    group->wants = false;
    if (type == REQUEST_INITIAL) {
        group->sent_reason = REPORT_NONE;
        group->reason = has_usage && !group->has_asked ? REPORT_EXHAUSTED : REPORT_NONE;
        return;
    }
    group->sent_reason = type == REQUEST_TERMINATION             ? REPORT_FINAL
                         : !has_usage && !group->has_reservation ? REPORT_NONE
                         : group->reason                         ? group->reason
                                                                 : REPORT_EXHAUSTED;
    group->sent_side = group->switch_us && now_us >= group->switch_us && now_us < group->switch_us + SWITCH_SLACK_US
                           ? USED_BEFORE_SWITCH
                           : USED_ANY_TIME;
    group->reason = REPORT_NONE;
    for (size_t i = 0; i < 2 && group->is_sent; i++) {
        group->in_flight[i] = group->unreported[i];
        group->unreported[i] = 0;
    }
}

void gy_group_write(const struct gy_group *group, enum request_type type, struct service_request *service)
{
    *service = (struct service_request){.key = {.rating_group = group->rating_group, .has_rating_group = true},
                                        .asks = group->has_asked,
                                        .reason = group->sent_reason,
                                        .requested = units_of(group->unit, group->request_size)};
    if (type == REQUEST_INITIAL || !group->sent_reason)
        return;
    struct units *used = &service->used[group->sent_side];
    *used = units_of(group->unit, sum_of(group->in_flight));
    if (group->unit == MODE_VOLUME)
        memcpy(used->bytes, group->in_flight, sizeof used->bytes);
}

static const struct service_answer *answer_for(const struct gy_group *group, const struct credit_answer *answer)
{
    for (const struct service_answer *service = answer->services; service < answer->services + answer->service_count;
         service++)
        if (service->key.has_rating_group ? service->key.rating_group == group->rating_group
                                          : group->is_sent && answer->service_count == 1)
            return service;
    return NULL;
}

static void take_grant(struct gy_session *session, struct gy_group *group, const struct service_answer *service)
{
    uint64_t now_us = gy_now(session);
    uint64_t granted = min_u64(service->granted.of[group->unit], INT64_MAX);
    uint64_t threshold = service->thresholds[group->unit];

    group->state = service->is_final ? QUOTA_FINAL : QUOTA_GRANTED;
    group->limit = sum_of(group->taken) - min_u64(sum_of(group->unreported), sum_of(group->taken)) + granted;
    group->threshold = group->unit == MODE_EVENT
                           ? UINT64_MAX
                           : group->limit - (threshold && threshold < granted ? threshold : granted / GROWTH);
    group->has_reservation = true;
    group->has_allowance = false;
    group->granted_us = now_us;
    group->validity_us = service->validity_s ? now_us + service->validity_s * SECOND_US : UINT64_MAX;
    group->switch_us = service->switch_us > now_us ? service->switch_us : 0;
    group->holding_us = service->holding_s ? service->holding_s * SECOND_US : session->gy->settings->holding_time;
    group->check_us = min_u64(min_u64(group->validity_us, group->switch_us ? group->switch_us : UINT64_MAX),
                              now_us + group->holding_us);
    gy_group_tell(session, group);
}

void gy_group_take_answer(struct gy_session *session, struct gy_group *group, const struct credit_answer *answer)
{
    const struct service_answer *service = answer_for(group, answer);
    uint32_t result = service && service->result ? service->result : answer->result;
    bool is_refusal = !credit_succeeded(result) || (service && service->is_final);

    if (!group->is_sent && (!service || (!is_refusal && !service->granted.of[group->unit])))
        return;
    if (service && (service->is_final || service->granted.of[group->unit]))
        span_to_string(span_of(service->redirects ? answer->redirect : ""), session->redirect,
                       sizeof session->redirect);
    group->has_reservation = false;
    if (service && credit_succeeded(result) && service->granted.of[group->unit] && !session->is_aborted) {
        take_grant(session, group, service);
    } else if (is_refusal || group->has_asked) {
        session->gy->counters.refusals++;
        gy_group_deny(session, group, result == RESULT_NOT_APPLICABLE ? QUOTA_OFFLINE : QUOTA_BLOCKED);
    } else if (!group->wants) {
        gy_group_deny(session, group,
                      group->state == QUOTA_BLOCKED && group->sent_reason == REPORT_FINAL ? QUOTA_BLOCKED : QUOTA_NONE);
    }
}

void gy_group_check(const struct gy_session *session, struct gy_group *group)
{
    uint64_t now_us = gy_now(session);

    if (!group->check_us || now_us < group->check_us)
        return;
    uint64_t end_us = min_u64(group->validity_us, group->switch_us ? group->switch_us : UINT64_MAX);
    enum report_reason reason = now_us >= end_us ? REPORT_VALIDITY : REPORT_HOLDING_TIME;
    group->check_us = now_us >= end_us ? 0 : min_u64(end_us, now_us + group->holding_us);
    if (session->gy->has_inline) {
        session->gy->port.to_inline(session->gy->port.context,
                                    &(struct link_message){LINK_RECALL, .id = session->id,
                                                           .rating_group = group->rating_group, .unit = group->unit,
                                                           .reason = (uint8_t)reason, .idle_us = group->holding_us});
    } else {
        group->reason = (uint8_t)reason;
        gy_group_deny(session, group, QUOTA_NONE);
    }
}
