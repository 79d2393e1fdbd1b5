/* Passing messages from one side of a call to the other. */
#include <stdlib.h>

#include "common/clock.h"
#include "sig/sip/call.h"

/* A refresh is due at half the interval, so this only allows for one that is on its way. */
#define SESSION_SLACK_US (2 * SECOND_US)

static void remove_all(msg_t *message, void *first)
{
    if (first)
        msg_header_remove_all(message, NULL, first);
}

/* Without what belongs to the side that it came from. */
static msg_t *copy_across(struct b2bua *b2bua, msg_t *original)
{
    msg_t *copy = msg_dup(original);
    sip_t *sip = sip_object(copy);
    bool names_target = sip->sip_contact && (sip->sip_request || sip->sip_status->st_status < 300);

    remove_all(copy, sip->sip_via);
    remove_all(copy, sip->sip_route);
    remove_all(copy, sip->sip_record_route);
    remove_all(copy, sip->sip_call_id);
    if (names_target) {
        /* Its parameters are the endpoint's features. */
        sip_contact_t contact = *b2bua->contact;
        contact.m_params = sip->sip_contact->m_params;
        remove_all(copy, sip->sip_contact);
        sip_add_dup(copy, sip, (sip_header_t *)&contact);
    }
    return copy;
}

msg_t *relay_copy_request(struct sip_call *call, msg_t *request, enum side toward, const struct path *path)
{
    msg_t *copy = copy_across(call->b2bua, request);
    sip_t *sip = sip_object(copy);
    sip_max_forwards_t hops;

    sip_max_forwards_init(&hops)->mf_count = sip->sip_max_forwards ? sip->sip_max_forwards->mf_count - 1 : 70;
    sip_add_tl(
        copy, sip,
        SIPTAG_REQUEST(sip_request_create(msg_home(copy), sip->sip_request->rq_method, sip->sip_request->rq_method_name,
                                          (const url_string_t *)path->target, NULL)),
        SIPTAG_MAX_FORWARDS(&hops), SIPTAG_ROUTE(path->route), SIPTAG_CALL_ID(call->ids[toward]), TAG_END());
    return copy;
}

nta_outgoing_t *relay_send(struct b2bua *b2bua, msg_t *request, const struct path *path, nta_response_f *callback,
                           void *context)
{
    const sip_t *sip = sip_object(request);
    if (!sip->sip_request || !path->target) {
        msg_destroy(request);
        return NULL;
    }
    const url_t *url = path->route ? path->route->r_url : path->target;
    struct sip_peer peer = sofia_next_peer(url, &path->peer);
    const url_string_t *next = sofia_hop_to(msg_home(request), url, &peer);
    if (!prefix_list_contains(&b2bua->settings->trusted, &peer.address))
        sofia_remove_header(request, VECTOR_HEADER);
    sip_complete_message(request);
    if (sip->sip_request->rq_method == sip_method_ack) {
        nta_msg_tsend(b2bua->agent, request, next, TAG_END());
        return NULL;
    }
    nta_outgoing_t *sent = nta_outgoing_mcreate(b2bua->agent, callback, context, next, request, TAG_END());
    if (!sent)
        msg_destroy(request);
    return sent;
}

void relay_response(struct b2bua *b2bua, msg_t *response, int status, nta_incoming_t *to)
{
    msg_t *request = nta_incoming_getrequest(to);
    const sip_t *asked = sip_object(request);

    if (!response || nta_msg_is_internal(response) || sip_object(response)->sip_status->st_status != status) {
        nta_incoming_treply(to, status, sip_status_phrase(status), TAG_END());
    } else {
        msg_t *copy = copy_across(b2bua, response);
        sip_add_tl(copy, sip_object(copy), SIPTAG_VIA(asked->sip_via), SIPTAG_CALL_ID(asked->sip_call_id),
                   TAG_IF(status < 300, SIPTAG_RECORD_ROUTE(asked->sip_record_route)), TAG_END());
        sip_complete_message(copy);
        nta_incoming_mreply(to, copy);
    }
    msg_destroy(request);
}

static void on_session_expired(struct timer *timer)
{
    struct sip_call *call = CONTAINER_OF(timer, struct sip_call, timer);

    call_hang_up(call);
    call_end(call, SIP_END_LOST, 0);
}

void relay_watch_session(struct sip_call *call, const sip_t *answer)
{
    struct timers *timers = &call->b2bua->loop->timers;

    call->timer.expire = on_session_expired;
    if (answer->sip_session_expires)
        timer_start(timers, &call->timer,
                    clock_now_us() + min_u64(answer->sip_session_expires->x_delta, UINT32_MAX) * SECOND_US +
                        SESSION_SLACK_US);
    else
        timer_stop(timers, &call->timer);
}

static bool refreshes(const sip_t *sip)
{
    return sip->sip_cseq->cs_method == sip_method_invite || sip->sip_cseq->cs_method == sip_method_update;
}

static struct path *path_to(struct sip_call *call, enum side side, const sip_t *sip)
{
    return side == SIDE_CALLER ? &call->caller
                               : call_fork(call, strcmp(sip->sip_from->a_tag, call->from->a_tag) ? sip->sip_from->a_tag
                                                                                                 : sip->sip_to->a_tag);
}

static void refresh_target(struct sip_call *call, struct path *path, const sip_t *sip)
{
    if (!path || !sip->sip_contact || !refreshes(sip))
        return;
    su_free(call->home, (void *)path->target);
    path->target = url_hdup(call->home, sip->sip_contact->m_url);
}

/* The two transactions know each other, and look for their call anew, since it may end before they do. */
struct pair {
    struct b2bua *b2bua;
    nta_incoming_t *incoming;
    nta_outgoing_t *outgoing;
};

static int on_response(void *context, nta_outgoing_t *outgoing, const sip_t *sip)
{
    struct pair *pair = context;
    int status = nta_outgoing_status(outgoing);
    enum side side;

    msg_t *response = nta_outgoing_getresponse(outgoing);
    if (status > 100)
        relay_response(pair->b2bua, response, status, pair->incoming);
    msg_destroy(response);
    if (status < 200)
        return 0;
    msg_t *request = nta_incoming_getrequest(pair->incoming);
    struct sip_call *call = call_find(pair->b2bua, sip_object(request), &side);
    if (call && sip)
        call_show(call, !side, sip);
    if (call && sip && status < 300) {
        refresh_target(call, path_to(call, !side, sip_object(request)), sip);
        if (call->is_answered && refreshes(sip))
            relay_watch_session(call, sip);
    } else if (call && call->is_answered && (status == 408 || status == 481) && refreshes(sip_object(request))) {
        on_session_expired(&call->timer);
    }
    msg_destroy(request);
    nta_incoming_destroy(pair->incoming);
    nta_outgoing_destroy(outgoing);
    free(pair);
    return 0;
}

static int on_cancel(void *context, nta_incoming_t *incoming UNUSED, const sip_t *sip)
{
    if (sip && sip->sip_request->rq_method == sip_method_cancel)
        nta_outgoing_cancel(((struct pair *)context)->outgoing);
    return 0;
}

static void pass_on(struct sip_call *call, nta_incoming_t *incoming, const struct path *path, msg_t *copy)
{
    struct pair *pair = memory_alloc(sizeof *pair);

    *pair = (struct pair){call->b2bua, incoming, relay_send(call->b2bua, copy, path, on_response, pair)};
    if (pair->outgoing) {
        nta_incoming_bind(incoming, on_cancel, pair);
        return;
    }
    nta_incoming_destroy(incoming);
    free(pair);
}

/* For a request that no dialog of the other side can take. */
static void answer_here(struct sip_call *call, enum side side, nta_incoming_t *incoming, const sip_t *sip)
{
    sip_method_t method = sip->sip_request->rq_method;
    bool is_ours =
        side == SIDE_CALLER && !call->is_answered && call->own_tag && !strcmp(call->own_tag, sip->sip_to->a_tag);
    int status = !is_ours                                          ? 481
                 : method == sip_method_invite                     ? 491
                 : method == sip_method_update && sip->sip_payload ? 488
                                                                   : 200;

    nta_incoming_treply(incoming, status, sip_status_phrase(status), TAG_END());
    nta_incoming_destroy(incoming);
    if (is_ours && method == sip_method_bye)
        call_end(call, SIP_END_UNANSWERED, 487);
}

void relay_in_dialog(struct sip_call *call, enum side side, msg_t *request)
{
    sip_t *sip = sip_object(request);
    sip_method_t method = sip->sip_request->rq_method;
    struct path *fork = path_to(call, SIDE_CALLEE, sip);
    struct path *onward = side == SIDE_CALLER ? fork : &call->caller;

    if (fork && side != SIDE_MEDIA)
        call_show(call, side, sip);
    if (method == sip_method_ack) {
        if (fork && side != SIDE_MEDIA)
            call_send(call, onward, relay_copy_request(call, request, !side, onward));
        msg_destroy(request);
        return;
    }
    nta_incoming_t *incoming = nta_incoming_create(call->b2bua->agent, NULL, request, sip, TAG_END());
    if (!incoming)
        return;
    if (side == SIDE_MEDIA) {
        early_media_take_request(call, incoming);
        return;
    }
    if (call->held && fork && side == SIDE_CALLEE && method == sip_method_bye) {
        nta_incoming_treply(incoming, SIP_200_OK, TAG_END());
        nta_incoming_destroy(incoming);
        call_end(call, SIP_END_UNANSWERED, 480);
        return;
    }
    if (!fork) {
        answer_here(call, side, incoming, sip);
        return;
    }
    call->last_cseq[side] = (uint32_t)max_u64(call->last_cseq[side], sip->sip_cseq->cs_seq);
    refresh_target(call, side == SIDE_CALLER ? &call->caller : fork, sip);
    if (method == sip_method_invite) {
        msg_header_free_all(call->home, (msg_header_t *)call->invite_via[side]);
        call->invite_via[side] = sip_via_dup(call->home, sip->sip_via);
        nta_incoming_treply(incoming, SIP_100_TRYING, TAG_END());
    }
    pass_on(call, incoming, onward, relay_copy_request(call, request, !side, onward));
    if (method == sip_method_bye && call->is_answered)
        call_end(call, side == SIDE_CALLER ? SIP_END_CALLER : SIP_END_CALLEE, 0);
    else if (method == sip_method_bye && side == SIDE_CALLER && call->fork_count == 1)
        call_end(call, SIP_END_UNANSWERED, 487);
}

void relay_stray_answer(struct b2bua *b2bua, msg_t *response)
{
    const sip_t *sip = sip_object(response);
    enum side side;
    struct sip_call *call = call_find(b2bua, sip, &side);

    if (call && side == SIDE_MEDIA && call->media.tag) {
        early_media_acknowledge(call);
    } else if (call && side != SIDE_MEDIA && call->is_answered && path_to(call, SIDE_CALLEE, sip) &&
               call->invite_via[!side]) {
        msg_t *copy = copy_across(b2bua, response);
        /* Each Via goes in front, and sending takes the first one off. */
        sip_add_tl(copy, sip_object(copy), SIPTAG_VIA(call->invite_via[!side]), SIPTAG_VIA_STR("SIP/2.0/UDP invalid"),
                   SIPTAG_CALL_ID(call->ids[!side]),
                   TAG_IF(side == SIDE_CALLEE, SIPTAG_RECORD_ROUTE((sip_record_route_t *)call->caller.route)),
                   TAG_END());
        sip_complete_message(copy);
        nta_msg_tsend(b2bua->agent, copy, NULL, TAG_END());
    } else if (!call || !call->held || !call_fork(call, sip->sip_to->a_tag)) {
        call_dismiss(b2bua, response);
    }
    msg_destroy(response);
}
