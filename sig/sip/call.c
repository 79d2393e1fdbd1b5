/* The table of calls, their dialogs, and their end. */
#include "sig/sip/call.h"

#include "common/hash.h"

static uint32_t key_hash(enum side side, const char *id, const char *caller_tag)
{
    return (uint32_t)hash_bytes(hash_bytes(hash_secret() + side, span_of(id)), span_of(caller_tag));
}

static void forget_side(struct sip_call *call, enum side side)
{
    if (call->ids[side])
        hash_index_remove(&call->b2bua->index, key_hash(side, call->ids[side]->i_id, call->from->a_tag),
                          pool_number(&call->b2bua->calls, call));
}

void call_name_side(struct sip_call *call, enum side side, const char *id)
{
    char fresh[40];

    forget_side(call, side);

    snprintf(fresh, sizeof fresh, "%016lx%016lx", hash_random(), hash_random());
    call->ids[side] = sip_call_id_make(call->home, id ? id : fresh);
    hash_index_insert(&call->b2bua->index, key_hash(side, call->ids[side]->i_id, call->from->a_tag),
                      pool_number(&call->b2bua->calls, call));
}

struct sip_call *call_create(struct b2bua *b2bua, msg_t *request)
{
    const sip_t *invite = sip_object(request);
    uint32_t number = pool_take(&b2bua->calls);
    struct sip_call *call = pool_at(&b2bua->calls, number);

    if (!number)
        return NULL;
    *call = (struct sip_call){.b2bua = b2bua, .last_cseq = {invite->sip_cseq->cs_seq}};
    su_home_init(call->home);
    call->from = sip_from_dup(call->home, invite->sip_from);
    call->to = sip_to_dup(call->home, invite->sip_to);
    call->invite_via[SIDE_CALLER] = sip_via_dup(call->home, invite->sip_via);
    call_name_side(call, SIDE_CALLER, invite->sip_call_id->i_id);
    call_learn_path(call, &call->caller, request);
    return call;
}

static struct sip_call *find_by(struct b2bua *b2bua, enum side side, const char *id, const char *caller_tag)
{
    struct hash_cursor cursor = hash_index_find(key_hash(side, id, caller_tag));

    for (uint32_t number; caller_tag && (number = hash_index_next(&b2bua->index, &cursor));) {
        struct sip_call *call = pool_at(&b2bua->calls, number);
        if (call->ids[side] && !strcmp(call->ids[side]->i_id, id) && !strcmp(call->from->a_tag, caller_tag))
            return call;
    }
    return NULL;
}

/* Where the caller's tag stands tells the sides apart, even of a call that passes through here twice. */
struct sip_call *call_find(struct b2bua *b2bua, const sip_t *sip, enum side *side)
{
    for (*side = SIDE_CALLER; *side < SIDE_COUNT; ++*side) {
        bool is_in_from = (*side == SIDE_CALLER) == (sip->sip_request != NULL);
        struct sip_call *call =
            find_by(b2bua, *side, sip->sip_call_id->i_id, is_in_from ? sip->sip_from->a_tag : sip->sip_to->a_tag);
        if (call)
            return call;
    }
    return NULL;
}

struct path *call_fork(struct sip_call *call, const char *tag)
{
    for (size_t i = 0; tag && i < call->fork_count; i++)
        if (!strcmp(call->forks[i].tag, tag))
            return &call->forks[i];
    return NULL;
}

void call_learn_path(struct sip_call *call, struct path *path, msg_t *message)
{
    const sip_t *sip = sip_object(message);

    path->peer = sofia_peer(message);
    path->route = (sip->sip_request ? sip_route_fixdup : sip_route_reverse)(call->home, sip->sip_record_route);
    if (sip->sip_status && !path->tag)
        path->tag = su_strdup(call->home, sip->sip_to->a_tag);
    if (sip->sip_contact || !path->target)
        path->target = url_hdup(call->home, sip->sip_contact  ? sip->sip_contact->m_url
                                            : sip->sip_status ? sip->sip_to->a_url
                                                              : sip->sip_from->a_url);
}

void call_learn_onward_path(struct sip_call *call, struct path *path)
{
    msg_t *response = nta_outgoing_getresponse(call->onward);

    call_learn_path(call, path, response);
    msg_destroy(response);
}

msg_t *call_new_request(struct sip_call *call, enum side toward, const struct path *path, sip_method_t method,
                        uint32_t cseq)
{
    msg_t *request = nta_msg_create(call->b2bua->agent, 0);
    su_home_t *home = msg_home(request);
    sip_to_t *called = sip_to_dup(home, toward == SIDE_MEDIA ? call->media_to : call->to);
    const char *tag = toward == SIDE_CALLER ? call->forks[0].tag : path->tag;

    if (tag)
        sip_to_tag(home, called, tag);
    sip_add_tl(request, sip_object(request),
               SIPTAG_REQUEST(sip_request_create(home, method, NULL, (const url_string_t *)path->target, NULL)),
               SIPTAG_ROUTE(path->route), SIPTAG_MAX_FORWARDS_STR("70"),
               SIPTAG_FROM(toward == SIDE_CALLER ? called : call->from),
               SIPTAG_TO(toward == SIDE_CALLER ? call->from : called), SIPTAG_CALL_ID(call->ids[toward]),
               SIPTAG_CSEQ(sip_cseq_create(home, cseq, (unsigned)method, NULL)), TAG_END());
    return request;
}

static int forget_when_final(void *context UNUSED, nta_outgoing_t *request, const sip_t *sip UNUSED)
{
    if (nta_outgoing_status(request) >= 200)
        nta_outgoing_destroy(request);
    return 0;
}

void call_send(struct sip_call *call, const struct path *path, msg_t *request)
{
    relay_send(call->b2bua, request, path, forget_when_final, NULL);
}

void call_send_own(struct sip_call *call, enum side toward, const struct path *path, sip_method_t method, uint32_t cseq)
{
    call_send(call, path, call_new_request(call, toward, path, method, cseq));
}

void call_dismiss(struct b2bua *b2bua, msg_t *response)
{
    const sip_t *sip = sip_object(response);
    struct sip_call call = {
        .b2bua = b2bua, .from = sip->sip_from, .to = sip->sip_to, .ids[SIDE_CALLEE] = sip->sip_call_id};

    su_home_init(call.home);
    call_learn_path(&call, call.forks, response);
    call_send_own(&call, SIDE_CALLEE, call.forks, sip_method_ack, sip->sip_cseq->cs_seq);
    /* What numbers its early dialog has used is no longer known. */
    call_send_own(&call, SIDE_CALLEE, call.forks, sip_method_bye, INT32_MAX);
    su_home_deinit(call.home);
}

void call_hang_up(struct sip_call *call)
{
    if (!call->is_answered)
        return;
    call_send_own(call, SIDE_CALLEE, call->forks, sip_method_bye, call->last_cseq[SIDE_CALLER] + 1);
    call_send_own(call, SIDE_CALLER, &call->caller, sip_method_bye, call->last_cseq[SIDE_CALLEE] + 1);
}

/* A 2xx that crosses the CANCEL finds no call, and so gets an ACK and a BYE. */
void call_cancel_onward(struct sip_call *call)
{
    if (!call->onward)
        return;
    nta_outgoing_cancel(call->onward);
    nta_outgoing_destroy(call->onward);
    call->onward = NULL;
}
void call_end(struct sip_call *call, int cause, int status)
{
    struct b2bua *b2bua = call->b2bua;
    uint32_t number = pool_number(&b2bua->calls, call);
    void *owner = call->owner;

    early_media_stop(call);
    call_cancel_onward(call);
    if (call->held) {
        call_dismiss(b2bua, call->held);
        msg_destroy(call->held);
    }
    if (call->invite) {
        if (nta_incoming_status(call->invite) < 200)
            nta_incoming_treply(call->invite, status, status == 402 ? "Payment Required" : sip_status_phrase(status),
                                TAG_IF(status == 503, SIPTAG_RETRY_AFTER_STR("5")), TAG_END());
        nta_incoming_destroy(call->invite);
    }
    timer_stop(&b2bua->loop->timers, &call->timer);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        forget_side(call, side);
    su_home_deinit(call->home);
    pool_give(&b2bua->calls, number);
    if (cause >= 0 && owner)
        b2bua->events.ended(owner, (enum sip_end)cause);
}

void sip_call_refuse(struct sip_call *call, int status)
{
    call_hang_up(call);
    call_end(call, -1, status);
}

void sip_call_adopt(struct sip_call *call, void *owner)
{
    call->owner = owner;
}

void call_show(struct sip_call *call, enum side from, const sip_t *sip)
{
    struct sighting sighting;

    if (!call->owner)
        return;
    sofia_sight(sip, &sighting);
    call->b2bua->events.sighted(call->owner, from == SIDE_CALLER, &sighting);
}
