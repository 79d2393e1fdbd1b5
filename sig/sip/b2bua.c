/* Taking messages in, and the INVITE that starts a call. */
#include <errno.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/number.h"
#include "sig/sip/call.h"

#define ALLOWED "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO"

static int on_caller_cancel(void *context, nta_incoming_t *invite UNUSED, const sip_t *sip)
{
    if (!sip || sip->sip_request->rq_method == sip_method_cancel)
        call_end(context, SIP_END_UNANSWERED, 487);
    return 0;
}

static void take_invite(struct b2bua *b2bua, msg_t *request, sip_t *sip)
{
    struct sip_invitation invitation = {.source = sofia_source(request)};
    struct sip_call *call = call_create(b2bua, request);

    if (!call) {
        sofia_refuse(b2bua->agent, request, 503, ALLOWED);
        return;
    }
    if (!(call->invite = nta_incoming_create(b2bua->agent, NULL, request, sip, TAG_END()))) {
        call_end(call, -1, 0);
        return;
    }
    nta_incoming_bind(call->invite, on_caller_cancel, call);
    nta_incoming_treply(call->invite, SIP_100_TRYING, TAG_END());
    identity_read(msg_home(request), sip, &invitation);
    sofia_sight(sip, &invitation.sighting);
    b2bua->events.invited(b2bua->events.context, call, &invitation);
}

/* The status that a request outside a dialog gets, or 0 for an INVITE that starts a call. */
static int screen(const sip_t *sip, bool has_call)
{
    sip_method_t method = sip->sip_request->rq_method;

    if (sip->sip_to->a_tag || method == sip_method_cancel || method == sip_method_bye)
        return 481;
    if (method != sip_method_invite)
        return method == sip_method_options ? 200 : 405;
    return has_call ? 482 : 0;
}

static void take_request(struct b2bua *b2bua, msg_t *request, sip_t *sip, bool is_trusted)
{
    enum side side;
    struct sip_call *call = call_find(b2bua, sip, &side);
    int status;

    if (!is_trusted && !(call && side == SIDE_MEDIA)) {
        b2bua->untrusted++;
        sofia_refuse(b2bua->agent, request, 403, ALLOWED);
    } else if (!sip->sip_from->a_tag || sip->sip_cseq->cs_method != sip->sip_request->rq_method) {
        b2bua->malformed++;
        sofia_refuse(b2bua->agent, request, 400, ALLOWED);
    } else if (sip->sip_max_forwards && !sip->sip_max_forwards->mf_count &&
               sip->sip_request->rq_method != sip_method_options) {
        sofia_refuse(b2bua->agent, request, 483, ALLOWED);
    } else if (call && sip->sip_to->a_tag && sip->sip_request->rq_method != sip_method_cancel) {
        relay_in_dialog(call, side, request);
    } else if ((status = screen(sip, call))) {
        sofia_refuse(b2bua->agent, request, status, ALLOWED);
    } else {
        take_invite(b2bua, request, sip);
    }
}

/* Whatever belongs to no transaction. */
static int on_message(void *context, nta_agent_t *agent UNUSED, msg_t *message, sip_t *sip)
{
    struct b2bua *b2bua = context;
    struct address source = sofia_source(message);
    bool is_trusted = prefix_list_contains(&b2bua->settings->trusted, &source);

    if (sip->sip_request)
        take_request(b2bua, message, sip, is_trusted);
    else if (is_trusted && sip->sip_status->st_status / 100 == 2 && sip->sip_cseq->cs_method == sip_method_invite &&
             sip->sip_from->a_tag && sip->sip_to->a_tag)
        relay_stray_answer(b2bua, message);
    else
        msg_destroy(message);
    return 0;
}

static struct path *learn_fork(struct sip_call *call, const sip_t *sip, bool is_answer)
{
    struct path *fork = call_fork(call, sip->sip_to->a_tag);

    if (!fork && sip->sip_to->a_tag && (is_answer || call->fork_count < FORKS_MAX)) {
        call->fork_count = min_size(call->fork_count + 1, FORKS_MAX);
        *(fork = &call->forks[call->fork_count - 1]) = (struct path){0};
    }
    if (fork)
        call_learn_onward_path(call, fork);
    return fork;
}

void sip_call_release_answer(struct sip_call *call)
{
    msg_t *answer = call->held;

    call->held = NULL;
    relay_response(call->b2bua, answer, sip_object(answer)->sip_status->st_status, call->invite);
    nta_incoming_destroy(call->invite);
    call->invite = NULL;
    call->is_answered = true;
    relay_watch_session(call, sip_object(answer));
    msg_destroy(answer);
    call->b2bua->events.answered(call->owner);
}

static int on_callee_response(void *context, nta_outgoing_t *onward, const sip_t *sip)
{
    struct sip_call *call = context;
    const struct sip_events *events = &call->b2bua->events;
    int status = nta_outgoing_status(onward);
    struct path *fork = sip && status > 100 && status < 300 ? learn_fork(call, sip, status >= 200) : NULL;
    msg_t *response = nta_outgoing_getresponse(onward);

    if (fork)
        call_show(call, SIDE_CALLEE, sip);
    if (status >= 200) {
        nta_outgoing_destroy(onward);
        call->onward = NULL;
    }
    if (status / 100 == 2 && fork) {
        call->forks[0] = *fork;
        call->fork_count = 1;
        call->held = response;
        if (call->holds_answer)
            events->answer_held(call->owner);
        else
            sip_call_release_answer(call);
        return 0;
    }
    status = status / 100 == 2 ? 502 : status;
    if (status > 100 && (status < 200 || !events->failed(call->owner, status))) {
        relay_response(call->b2bua, response, status, call->invite);
        if (status >= 200)
            call_end(call, SIP_END_UNANSWERED, status);
    }
    msg_destroy(response);
    return 0;
}

/* The S-CSCF puts us first, by a name that we cannot check or by our address. */
static bool is_own_route(const struct sip_settings *settings, const url_t *url)
{
    struct sip_peer peer;

    return !sofia_peer_of(url, &peer) ||
           (address_equal(&peer.address, &settings->address) && peer.port == settings->port);
}

void sip_call_forward(struct sip_call *call, const struct sip_target *target)
{
    struct b2bua *b2bua = call->b2bua;
    msg_t *request = nta_incoming_getrequest(call->invite);
    const sip_t *sip = sip_object(request);
    struct path path = {.route = sip->sip_route, .target = sip->sip_request->rq_url, .peer = call->caller.peer};

    if (path.route && is_own_route(b2bua->settings, path.route->r_url))
        path.route = path.route->r_next;
    if (*target->number)
        path.target = identity_target_uri(call->home, path.target, target);
    call_cancel_onward(call);
    call->fork_count = 0;
    call->holds_answer = target->holds_answer;
    call_name_side(call, SIDE_CALLEE, NULL);
    msg_t *copy = relay_copy_request(call, request, SIDE_CALLEE, &path);
    if (*target->headers)
        identity_add_headers(copy, target->headers);
    if (!path.route)
        path.target = b2bua->settings->next_hop ? url_make(call->home, b2bua->settings->next_hop) : NULL;
    call->onward = relay_send(b2bua, copy, &path, on_callee_response, call);
    msg_destroy(request);
    if (!call->onward)
        call_end(call, SIP_END_UNANSWERED, 480);
}

int b2bua_open(const struct sip_settings *settings, struct loop *loop, const struct sip_events *events,
               uint32_t capacity, struct b2bua **opened)
{
    struct b2bua *b2bua = memory_alloc(sizeof *b2bua);

    *b2bua = (struct b2bua){settings, loop, *events,
                            .agent = sofia_open_agent(&settings->address, settings->port, false, on_message, b2bua)};
    if (!b2bua->agent) {
        free(b2bua);
        return -EADDRINUSE;
    }
    su_home_init(b2bua->home);
    b2bua->contact =
        sip_contact_format(b2bua->home, "<sip:%s>", sofia_host_port(&settings->address, settings->port).text);
    pool_init(&b2bua->calls, capacity, sizeof(struct sip_call));
    hash_index_init(&b2bua->index, 0);
    *opened = b2bua;
    return 0;
}

void b2bua_close(struct b2bua *b2bua)
{
    nta_agent_destroy(b2bua->agent);
    su_home_deinit(b2bua->home);
    hash_index_free(&b2bua->index);
    pool_free(&b2bua->calls);
    free(b2bua);
}

struct sip_counters b2bua_counters(const struct b2bua *b2bua)
{
    return (struct sip_counters){b2bua->untrusted, b2bua->malformed + sofia_malformed(b2bua->agent)};
}
