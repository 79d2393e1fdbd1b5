/* The table of credit sessions, and what reaches them from outside. */
#include <errno.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/number.h"
#include "control/data/gy_session.h"

void gy_init(struct gy *gy, const struct control_settings *settings, struct timers *timers, const struct gy_port *port,
             uint32_t capacity)
{
    *gy = (struct gy){.settings = settings, .timers = timers, .port = *port};
    pool_init(&gy->sessions, capacity, sizeof(struct gy_session));
    hash_index_init(&gy->index, 0);
}

static struct gy_session *next_session(struct gy *gy, uint32_t *number)
{
    while (++*number <= gy->sessions.highest) {
        struct gy_session *session = pool_at(&gy->sessions, *number);
        if (session->is_live)
            return session;
    }
    return NULL;
}

static void remove_session(struct gy_session *session)
{
    struct gy *gy = session->gy;
    uint32_t number = pool_number(&gy->sessions, session);

    timer_stop(gy->timers, &session->timer);
    hash_index_remove(&gy->index, (uint32_t)hash_mix(session->id), number);
    free(session->groups);
    session->is_live = false;
    pool_give(&gy->sessions, number);
}

void gy_free(struct gy *gy)
{
    uint32_t number = 0;

    for (struct gy_session *session; (session = next_session(gy, &number));)
        remove_session(session);
    pool_free(&gy->sessions);
    hash_index_free(&gy->index);
    free(gy->touched.items);
    buffer_free(&gy->scratch);
}

static struct gy_session *touch(struct gy_session *session)
{
    if (!session->is_touched)
        letters_add(&session->gy->touched, (union letter){session});
    session->is_touched = true;
    return session;
}

static struct gy_session *look_up(const struct gy *gy, uint64_t id)
{
    struct hash_cursor cursor = hash_index_find((uint32_t)hash_mix(id));

    for (uint32_t number; (number = hash_index_next(&gy->index, &cursor));)
        if (((struct gy_session *)pool_at(&gy->sessions, number))->id == id)
            return pool_at(&gy->sessions, number);
    return NULL;
}

static struct gy_session *find(struct gy *gy, uint64_t id)
{
    struct gy_session *session = look_up(gy, id);

    return session ? touch(session) : NULL;
}

const char *gy_msisdn(const struct gy *gy, uint64_t id)
{
    const struct gy_session *session = look_up(gy, id);

    return session ? session->bearer.msisdn : "";
}

void gy_describe(const struct gy *gy, uint64_t id, json_t *list)
{
    const struct gy_session *session = look_up(gy, id);

    if (!session)
        return;
    GY_EACH_GROUP (group, session)
        json_array_append_new(list,
                              JSON_SET_COUNTS(json_pack("{s:s,s:s}", "unit", mode_names[group->unit], "state",
                                                        quota_state_names[group->state]),
                                              {"rating_group", group->rating_group},
                                              {"used", group->taken[0] + group->taken[1]}, {"limit", group->limit}));
}

static struct gy_session *find_named(struct gy *gy, const char *session_id)
{
    struct span rest = span_of(session_id);
    char own[CREDIT_NAME_SIZE];
    uint64_t high;
    uint64_t low;

    span_cut(&rest, ';');
    if (number_parse(span_cut(&rest, ';'), UINT32_MAX, &high) < 0 ||
        number_parse(span_cut(&rest, ';'), UINT32_MAX, &low) < 0)
        return NULL;
    struct gy_session *session = find(gy, high << 32 | low);
    if (!session || session->state == GY_IDLE)
        return NULL;
    gy_session_id(session, own);
    return strcmp(own, session_id) != 0 ? NULL : session;
}

static void on_timer(struct timer *timer)
{
    struct gy_session *session = touch(CONTAINER_OF(timer, struct gy_session, timer));

    if (gy_is_waiting(session) && gy_now(session) >= session->deadline_us)
        gy_handle(session, session->is_pausing ? GY_RETRY : GY_FAILED, NULL);
    GY_EACH_GROUP (group, session)
        gy_group_check(session, group);
}

static struct gy_session *add(struct gy *gy, const struct gy_session *details)
{
    uint32_t number = pool_take(&gy->sessions);
    struct gy_session *session = pool_at(&gy->sessions, number);

    if (!number)
        return NULL;
    *session = *details;
    session->gy = gy;
    session->is_live = true;
    session->timer.expire = on_timer;
    hash_index_insert(&gy->index, (uint32_t)hash_mix(session->id), number);
    return touch(session);
}

int gy_load(struct gy *gy, struct span state)
{
    /* A request that was in flight is due to be sent again. */
    struct gy_session session = {.is_pausing = true};
    struct codec codec = {.in.rest = state};

    gy_code_session(&codec, &session);
    if (session.server >= gy->settings->diameter.servers.count)
        session.server = 0;
    if (!codec.in.failed && add(gy, &session))
        return 0;
    free(session.groups);
    return log_fail(-EILSEQ, "a stored credit session is damaged, from a newer release, or one too many for "
                             "subscribers.max; raise that, or use the release that wrote it");
}

static void tell_inline(const struct gy_session *session, enum link_kind kind)
{
    session->gy->port.to_inline(session->gy->port.context,
                                &(struct link_message){.kind = (uint8_t)kind, .id = session->id});
}

static void recall_all(struct gy_session *session, enum report_reason reason)
{
    struct gy *gy = session->gy;

    session->awaits_recall = gy->has_inline;
    gy->port.to_inline(gy->port.context,
                       &(struct link_message){LINK_RECALL, .id = session->id, .reason = (uint8_t)reason,
                                              .all_groups = true, .idle_us = gy->settings->holding_time});
}

bool gy_bind(struct gy *gy, const struct binding *binding)
{
    struct gy_session *session = find(gy, binding->credit);
    const struct bearer *bearer = &binding->bearer;

    if (session &&
        (strcmp(session->bearer.qos, bearer->qos) != 0 ||
         strcmp(session->bearer.serving_plmn, bearer->serving_plmn) != 0 || session->bearer.rat != bearer->rat)) {
        session->is_forced = true;
        recall_all(session, REPORT_RATING_CHANGE);
    }
    if (!session &&
        !(session = add(gy, &(struct gy_session){.id = binding->credit, .inline_knows_it = gy->has_inline})))
        return false;
    session->bearer = *bearer;
    session->addresses[0] = binding->addresses[SLOT_V4].base;
    session->addresses[1] = binding->addresses[SLOT_V6].base;
    return true;
}

/* Inline may hold usage that we have not heard of, so the session waits for it however long it is away. */
static void ask_to_finish(struct gy_session *session)
{
    session->is_finished |= !session->inline_knows_it;
    if (!session->is_finished)
        tell_inline(session, LINK_FINISH);
}

void gy_end(struct gy *gy, uint64_t id)
{
    struct gy_session *session = find(gy, id);

    if (!session)
        return;
    session->is_ending = true;
    ask_to_finish(session);
}

void gy_attach_inline(struct gy *gy, bool is_new_table)
{
    uint32_t number = 0;

    gy->has_inline = true;
    for (struct gy_session *session; (session = next_session(gy, &number));) {
        if (is_new_table || !session->inline_knows_it)
            touch(session)->inline_knows_it = !session->is_ending;
        GY_EACH_GROUP (group, session) {
            if (is_new_table) {
                group->limit -= min_u64(group->limit, group->taken[0] + group->taken[1]);
                group->threshold = min_u64(group->threshold, group->limit);
                group->taken[0] = group->taken[1] = 0;
            }
            gy_group_tell(session, group);
        }
        if (session->is_ending)
            ask_to_finish(touch(session));
    }
}

void gy_detach_inline(struct gy *gy)
{
    uint32_t number = 0;

    gy->has_inline = false;
    for (struct gy_session *session; (session = next_session(gy, &number));)
        if (session->awaits_recall)
            touch(session)->awaits_recall = false;
}

void gy_take_message(struct gy *gy, const struct link_message *message)
{
    struct gy_session *session = find(gy, message->id);

    if (message->kind == LINK_FINISHED)
        gy->port.to_inline(gy->port.context, &(struct link_message){LINK_FORGET, .id = message->id});
    if (!session || session->is_finished)
        return;
    if (message->kind == LINK_USAGE)
        gy_group_take_usage(session, message);
    else if (message->kind == LINK_RECALLED)
        session->awaits_recall = false;
    else if (message->kind == LINK_FINISHED)
        session->is_finished = session->is_ending = true;
}

static enum gy_event event_of(uint32_t result)
{
    if (credit_succeeded(result))
        return GY_ACCEPTED;
    if (result == RESULT_UNKNOWN_SESSION)
        return GY_LOST;
    return credit_was_not_served(result) ? GY_FAILED : GY_REFUSED;
}

void gy_take_answer(struct gy *gy, size_t server, const struct credit_request *about,
                    const struct credit_answer *answer)
{
    struct gy_session *session = find_named(gy, about->session_id);
    enum gy_event event = event_of(answer->result);

    /* A late answer to an earlier try still counts, but a late failure does not. */
    if (!session || !gy_is_waiting(session) || about->number != session->number ||
        (event == GY_FAILED && (session->is_pausing || server != session->server)))
        return;
    if (event == GY_ACCEPTED) {
        session->server = (uint32_t)server;
        memcpy(session->host, about->origin_host, sizeof session->host);
    }
    gy_handle(session, event, answer);
}

uint32_t gy_reauthorize(struct gy *gy, const char *session_id)
{
    struct gy_session *session = find_named(gy, session_id);

    if (!session)
        return RESULT_UNKNOWN_SESSION;
    session->is_forced = true;
    recall_all(session, REPORT_FORCED);
    return RESULT_LIMITED_SUCCESS;
}

uint32_t gy_abort(struct gy *gy, const char *session_id)
{
    struct gy_session *session = find_named(gy, session_id);

    if (!session)
        return RESULT_UNKNOWN_SESSION;
    session->is_aborted = true;
    GY_EACH_GROUP (group, session)
        gy_group_deny(session, group, QUOTA_BLOCKED);
    recall_all(session, REPORT_HOLDING_TIME);
    return RESULT_SUCCESS;
}

static void rearm(struct gy_session *session)
{
    uint64_t due_us = gy_is_waiting(session) ? session->deadline_us : UINT64_MAX;

    GY_EACH_GROUP (group, session)
        if (group->check_us)
            due_us = min_u64(due_us, group->check_us);
    if (due_us == UINT64_MAX)
        timer_stop(session->gy->timers, &session->timer);
    else
        timer_start(session->gy->timers, &session->timer, due_us);
}

void gy_flush(struct gy *gy)
{
    for (size_t i = 0; i < gy->touched.count; i++) {
        struct gy_session *session = gy->touched.items[i].pointer;
        gy_proceed(session);
        session->is_touched = false;
        gy->scratch.len = 0;
        if (session->state != GY_DONE)
            gy_code_session(&(struct codec){.out = &gy->scratch}, session);
        gy->port.store(gy->port.context, session->id, buffer_span(&gy->scratch));
        if (session->state == GY_DONE)
            remove_session(session);
        else
            rearm(session);
    }
    gy->touched.count = 0;
}
