/* One credit session, as the files of the Gy client share it. */
#pragma once

#include "control/data/gy.h"

enum gy_state {
    GY_IDLE, /* the OCS has no session for it */
    GY_OPENING,
    GY_OPEN,
    GY_UPDATING,
    GY_CLOSING,
    GY_DONE,
    GY_STATE_COUNT,
};

enum gy_event {
    GY_WORK, /* there is something to ask or report */
    GY_END,  /* the bearer has ended or the server has aborted, and all usage is in */
    GY_ACCEPTED,
    GY_REFUSED,
    GY_LOST,   /* the server does not know the session */
    GY_FAILED, /* Tx expired, or the request could not be delivered or served */
    GY_RETRY,
    GY_EVENT_COUNT,
};

/* Usage moves from `taken`, inline's total as last heard, through `unreported` and `in_flight` to the OCS. */
struct gy_group {
    uint32_t rating_group;
    uint8_t unit;
    uint64_t taken[2], unreported[2], in_flight[2];

    uint8_t reason; /* for the next request */
    bool wants;
    bool is_sent, has_asked; /* in the request in flight */
    uint8_t sent_reason, sent_side;
    uint64_t request_size;

    uint8_t state; /* this and the next two are what inline was last told */
    uint64_t limit, threshold;
    bool has_reservation, has_allowance;
    uint64_t granted_us, validity_us, switch_us, holding_us, check_us;
};

struct gy_session {
    uint64_t id;
    struct gy *gy;
    struct timer timer;
    bool is_live, is_touched, awaits_recall;

    uint8_t state;
    uint32_t generation; /* each opening has a Session-Id of its own */
    uint32_t number;     /* of the latest request */
    uint32_t server, failures, losses;
    uint32_t refusal; /* the result that the last opening or update got, if it was one */
    uint8_t failure_handling;
    bool is_pausing; /* after a failure, until the next try */
    bool is_forced;  /* an update is due even with nothing in it */
    bool is_aborted, is_ending;
    bool is_finished; /* inline has made its last report */
    bool inline_knows_it;
    uint64_t deadline_us; /* Tx, the next try, or when a refused session may ask again */
    struct bearer bearer;
    struct address addresses[2];
    char host[CREDIT_NAME_SIZE], redirect[CREDIT_NAME_SIZE];
    size_t group_count;
    struct gy_group *groups;
};

static inline uint64_t gy_now(const struct gy_session *session)
{
    return session->gy->timers->now_us;
}

static inline bool gy_is_waiting(const struct gy_session *session)
{
    return session->state == GY_OPENING || session->state == GY_UPDATING || session->state == GY_CLOSING;
}

#define GY_EACH_GROUP(group, session) \
    for (struct gy_group * (group) = (session)->groups; (group) < (session)->groups + (session)->group_count; (group)++)

/* gy_machine.c. `answer` is NULL unless the event is one. */
void gy_handle(struct gy_session *session, enum gy_event event, const struct credit_answer *answer);
/* Does whatever the session's state now calls for. */
void gy_proceed(struct gy_session *session);
void gy_session_id(const struct gy_session *session, char out[CREDIT_NAME_SIZE]);

/* gy_group.c */
void gy_group_take_usage(struct gy_session *session, const struct link_message *message);
void gy_group_tell(const struct gy_session *session, const struct gy_group *group);
/* Tells inline that there is no grant. */
void gy_group_deny(const struct gy_session *session, struct gy_group *group, enum quota_state state);
void gy_group_allow(const struct gy_session *session, struct gy_group *group);
void gy_group_prepare(const struct gy_session *session, struct gy_group *group, enum request_type type);
void gy_group_write(const struct gy_group *group, enum request_type type, struct service_request *service);
void gy_group_take_answer(struct gy_session *session, struct gy_group *group, const struct credit_answer *answer);
void gy_group_check(const struct gy_session *session, struct gy_group *group);

/* gy_store.c */
void gy_code_session(struct codec *codec, struct gy_session *session);
