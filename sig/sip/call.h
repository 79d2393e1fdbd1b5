/* One call, as the files of the back-to-back agent share it. */
#pragma once

#include "common/hash_index.h"
#include "common/memory.h"
#include "common/pool.h"
#include "common/text.h"
#include "sig/sip/b2bua.h"
#include "sig/sip/sofia.h"

#define FORKS_MAX 16

enum side {
    SIDE_CALLER,
    SIDE_CALLEE,
    SIDE_MEDIA,
    SIDE_COUNT,
};

/* How requests reach the other end of a dialog. */
struct path {
    const char *tag; /* of the called end */
    sip_route_t *route;
    const url_t *target;
    struct sip_peer peer;
};

struct b2bua {
    const struct sip_settings *settings;
    struct loop *loop;
    struct sip_events events;
    nta_agent_t *agent;
    su_home_t home[1];
    sip_contact_t *contact;
    struct pool calls;
    struct hash_index index; /* by side, Call-ID and the caller's tag */
    uint64_t untrusted, malformed;
};

struct sip_call {
    su_home_t home[1];
    struct b2bua *b2bua;
    void *owner;
    struct timer timer; /* the announcement's limit, and later the session timer */
    sip_from_t *from;
    sip_to_t *to;
    sip_call_id_t *ids[SIDE_COUNT];
    nta_incoming_t *invite; /* until its final response */
    nta_outgoing_t *onward; /* the same, to the callee or the media server */
    const char *own_tag;    /* of the announcement's early dialog */
    bool is_answered, holds_answer;
    msg_t *held;              /* the callee's 2xx, until it is released */
    uint32_t last_cseq[2];    /* by the side that sent it */
    sip_via_t *invite_via[2]; /* of each side's latest INVITE, for a 2xx that is repeated */
    struct path caller, media;
    struct path forks[FORKS_MAX]; /* once it is answered, only the first */
    size_t fork_count;
    sip_to_t *media_to;
    uint64_t announcement_limit_us;
};

/* call.c */
struct sip_call *call_create(struct b2bua *b2bua, msg_t *request);
void call_name_side(struct sip_call *call, enum side side, const char *id);
/* The call of a message that has come, and the side that it came from. */
struct sip_call *call_find(struct b2bua *b2bua, const sip_t *sip, enum side *side);
struct path *call_fork(struct sip_call *call, const char *tag);
void call_learn_path(struct sip_call *call, struct path *path, msg_t *message);
/* From the latest response to the INVITE. */
void call_learn_onward_path(struct sip_call *call, struct path *path);
/* A request of our own in a dialog that the caller began, or as if it had. */
msg_t *call_new_request(struct sip_call *call, enum side toward, const struct path *path, sip_method_t method,
                        uint32_t cseq);
void call_send(struct sip_call *call, const struct path *path, msg_t *request);
void call_send_own(struct sip_call *call, enum side toward, const struct path *path, sip_method_t method,
                   uint32_t cseq);
/* ACK and BYE for a 2xx that nobody wants. */
void call_dismiss(struct b2bua *b2bua, msg_t *response);
/* Tells the owner, unless `cause` is negative. A caller that still waits gets `status`. */
void call_end(struct sip_call *call, int cause, int status);
void call_cancel_onward(struct sip_call *call);
void call_hang_up(struct sip_call *call);
void call_show(struct sip_call *call, enum side from, const sip_t *sip);

/* relay.c */
msg_t *relay_copy_request(struct sip_call *call, msg_t *request, enum side toward, const struct path *path);
/* To the path's first route, else to its target. */
nta_outgoing_t *relay_send(struct b2bua *b2bua, msg_t *request, const struct path *path, nta_response_f *callback,
                           void *context);
/* `response` is NULL, or an earlier one, when the status is the stack's own. */
void relay_response(struct b2bua *b2bua, msg_t *response, int status, nta_incoming_t *to);
void relay_in_dialog(struct sip_call *call, enum side side, msg_t *request);
/* A 2xx to an INVITE that has had one. */
void relay_stray_answer(struct b2bua *b2bua, msg_t *response);
void relay_watch_session(struct sip_call *call, const sip_t *answer);

/* identity.c */
void identity_read(su_home_t *home, const sip_t *invite, struct sip_invitation *invitation);
url_t *identity_target_uri(su_home_t *home, const url_t *original, const struct sip_target *target);
/* Lines of "Name: value". A Diversion goes before those that are there, and any other after. */
void identity_add_headers(msg_t *message, const char *lines);

/* early_media.c */
void early_media_stop(struct sip_call *call);
void early_media_take_request(struct sip_call *call, nta_incoming_t *request);
void early_media_acknowledge(struct sip_call *call);
