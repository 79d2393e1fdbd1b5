/* The Ro credit session of one call. It does no I/O and has no clock of its own. */
#pragma once

#include "common/timers.h"
#include "control/settings.h"

enum ro_state {
    RO_IDLE,
    RO_OPENING,
    RO_OPEN,
    RO_UPDATING,
    RO_CLOSING,
    RO_DONE,
    RO_STATE_COUNT,
};

enum ro_news {
    RO_GRANTED,
    RO_OFFLINE,    /* credit control does not apply */
    RO_REFUSED,    /* at the start, with `result` */
    RO_UNANSWERED, /* at the start */
    RO_EXHAUSTED,  /* the call must end now */
    RO_SETTLED,    /* the last report has had its first answer, or has failed once */
    RO_FORGOTTEN,  /* the session may be freed */
};

struct ro_session;

struct ro_port {
    /* Adds the session id and the parties, and sends it. */
    void (*send)(struct ro_session *session, size_t server, struct credit_request *request);
    /* Always the last thing that the session does in a turn. */
    void (*tell)(struct ro_session *session, enum ro_news news);
    const struct control_settings *settings;
    struct timers *timers;
    uint32_t rating_group;
};

/* Starts zeroed, apart from `port` and `server`. Times of the call are in seconds since its answer. */
struct ro_session {
    const struct ro_port *port;
    struct timer timer;
    uint8_t state;
    uint8_t failure_handling;
    bool is_final, is_due, is_pausing, has_ended, has_run_out, has_settled;
    bool has_switch;     /* which times the call and enforces its limits, so that we do neither */
    uint64_t switch_us;  /* the time since the answer, as it last told it */
    bool awaits_verdict; /* the call waits to hear whether it may go on */
    bool has_failed;     /* some usage may not have reached the OCS */
    uint32_t number, server, failures, result;
    uint64_t answered_us, deadline_us, renew_us;
    uint64_t reported, in_flight, covered, duration;
};

/* Opens it, or before the answer asks again at a price that may have changed. A verdict follows. */
void ro_authorize(struct ro_session *session);
void ro_answer_call(struct ro_session *session);
/* Also for a call that was never answered. It sets `duration`. */
void ro_end_call(struct ro_session *session);
/* For one that was stored: repeats the request that was out, and ends it at so many seconds unless it has ended. */
void ro_resume(struct ro_session *session, uint64_t seconds);
void ro_reauthorize(struct ro_session *session);
/* The same from a timer, so that there is no news before it returns. */
void ro_reauthorize_soon(struct ro_session *session);
/* Whether an answer with this number is the one that it waits for. */
bool ro_awaits(const struct ro_session *session, uint32_t number);
void ro_take_answer(struct ro_session *session, size_t server, uint32_t number, const struct credit_answer *answer);
