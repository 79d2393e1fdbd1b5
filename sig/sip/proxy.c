/* Passing requests and their responses between the terminals and the core. */
#include <errno.h>
#include <stdlib.h>

#include "common/number.h"
#include "sig/sip/dialog.h"

#define TOKEN_HEADER "P-Media-Authorization"
/* On our Record-Route and Path: it says that the terminal is the called party. */
#define TERMINATING "term"

/* One request on its way through. */
struct hop {
    struct sip_proxy *proxy;
    uint64_t dialog; /* its key, since it may end first */
    bool from_terminal, is_initial;
    struct sip_peer source, destination;
    const url_string_t *next;
    nta_incoming_t *incoming;
    nta_outgoing_t *outgoing;
    msg_t *held; /* the request as it will go on, or else its final response */
};

static bool is_trusted(const struct sip_proxy *proxy, const struct address *address)
{
    return prefix_list_contains(&proxy->settings->trusted, address);
}

static bool is_core(const struct sip_proxy *proxy, const struct address *address)
{
    return is_trusted(proxy, address) || address_equal(address, &proxy->core.address);
}

static bool is_terminal(const struct sip_proxy *proxy, const struct address *address)
{
    return prefix_list_contains(&proxy->settings->terminals, address);
}

static bool is_own(const struct sip_proxy *proxy, const url_t *url)
{
    struct sip_peer peer;

    return sofia_peer_of(url, &peer) && peer.port == proxy->settings->port &&
           address_equal(&peer.address, &proxy->settings->address);
}

/* True when the owner wants the message held. */
static bool observe(struct sip_dialog *dialog, msg_t *message, bool from_terminal, bool may_wait)
{
    struct sip_proxy *proxy = dialog->proxy;
    struct address source = sofia_source(message);
    struct sighting sighting;

    if (from_terminal)
        sip_dialog_release(dialog);
    dialog_note_activity(dialog);
    sofia_sight(sip_object(message), &sighting);
    if (from_terminal || !is_trusted(proxy, &source)) {
        proxy->counters.vectors_ignored += sighting.vector.data != NULL;
        sighting.vector = SPAN_NONE;
    }
    return proxy->events.observe(dialog->owner, from_terminal, may_wait && from_terminal, &sighting);
}

static void stamp(struct sip_proxy *proxy, struct sip_dialog *dialog, msg_t *message, bool to_terminal,
                  const struct address *destination)
{
    const sip_t *sip = sip_object(message);

    sofia_remove_header(message, VECTOR_HEADER);
    sofia_remove_header(message, TOKEN_HEADER);
    proxy->value.len = 0;
    if (to_terminal ? sip->sip_payload || sip->sip_cseq->cs_method == sip_method_invite
                    : is_trusted(proxy, destination) && (dialog || !sip->sip_to->a_tag))
        proxy->events.stamp(proxy->events.context, dialog ? dialog->owner : NULL, to_terminal, &proxy->value);
    if (proxy->value.len)
        sip_add_tl(
            message, sip_object(message),
            SIPTAG_HEADER_STR(su_sprintf(msg_home(message), "%s: %.*s", to_terminal ? TOKEN_HEADER : VECTOR_HEADER,
                                         (int)proxy->value.len, proxy->value.data)),
            TAG_END());
    sip_complete_message(message);
}

static void end_hop(struct hop *hop)
{
    nta_incoming_destroy(hop->incoming);
    nta_outgoing_destroy(hop->outgoing);
    free(hop);
}

/* Takes over a copy of the response, or NULL when the status is our own. */
static void respond(struct hop *hop, msg_t *copy, int status)
{
    struct sip_proxy *proxy = hop->proxy;

    if (copy)
        stamp(proxy, dialog_by_key(proxy, hop->dialog), copy, hop->from_terminal, &hop->source.address);
    if (nta_incoming_status(hop->incoming) >= 200) {
        /* After a CANCEL has had its 487, the caller must still hear of an answer, to end that dialog. */
        if (copy && status / 100 == 2)
            nta_msg_tsend(proxy->agent, copy, NULL, TAG_END());
        else
            msg_destroy(copy);
    } else if (copy) {
        msg_t *request = nta_incoming_getrequest(hop->incoming);

        msg_header_remove_all(copy, NULL, (msg_header_t *)sip_object(copy)->sip_via);
        sip_add_tl(copy, sip_object(copy), SIPTAG_VIA(sip_object(request)->sip_via), TAG_END());
        nta_incoming_mreply(hop->incoming, copy);
        msg_destroy(request);
    } else {
        nta_incoming_treply(hop->incoming, status, sip_status_phrase(status), TAG_END());
    }
    if (status >= 200)
        end_hop(hop);
}

static uint64_t callee_tag(const struct sip_dialog *dialog, const struct hop *hop, const sip_t *sip)
{
    return hash_bytes(
        1, span_of(hop->from_terminal != dialog->is_terminating ? sip->sip_to->a_tag : sip->sip_from->a_tag));
}

static bool renegotiates(const struct hop *hop, const sip_t *sip)
{
    return !hop->is_initial &&
           (sip->sip_cseq->cs_method == sip_method_invite || sip->sip_cseq->cs_method == sip_method_update);
}

static int on_response(void *context, nta_outgoing_t *outgoing, const sip_t *unused UNUSED)
{
    struct hop *hop = context;
    struct sip_dialog *dialog = dialog_by_key(hop->proxy, hop->dialog);
    int status = nta_outgoing_status(outgoing);

    if (status <= 100)
        return 0;
    msg_t *request = nta_incoming_getrequest(hop->incoming);
    msg_t *response = nta_outgoing_getresponse(outgoing);
    bool is_real = response && !nta_msg_is_internal(response) && sip_object(response)->sip_status->st_status == status;
    msg_t *copy = is_real ? msg_dup(response) : NULL;
    const sip_t *sip = sip_object(is_real ? response : request);
    bool ends = dialog && status >= 200 &&
                (hop->is_initial ? status >= 300 && !dialog->answer_tag
                                 : sip->sip_cseq->cs_method == sip_method_bye && status != 401 && status != 407 &&
                                       dialog->answer_tag == callee_tag(dialog, hop, sip));

    if (dialog && hop->is_initial && status / 100 == 2)
        dialog->answer_tag = callee_tag(dialog, hop, sip);
    if (dialog && is_real &&
        observe(dialog, response, !hop->from_terminal, status / 100 == 2 && renegotiates(hop, sip))) {
        /* Repeats of the response now belong to no transaction. */
        nta_outgoing_destroy(outgoing);
        hop->outgoing = NULL;
        hop->held = copy;
        dialog->held = hop;
    } else {
        respond(hop, copy, status);
    }
    if (ends)
        dialog_close(dialog);
    msg_destroy(response);
    msg_destroy(request);
    return 0;
}

/* False when it could not be sent, and the hop is gone. */
static bool send_on(struct hop *hop, msg_t *copy)
{
    struct sip_proxy *proxy = hop->proxy;

    stamp(proxy, dialog_by_key(proxy, hop->dialog), copy, !hop->from_terminal, &hop->destination.address);
    if ((hop->outgoing = nta_outgoing_mcreate(proxy->agent, on_response, hop, hop->next, copy, TAG_END())))
        return true;
    msg_destroy(copy);
    respond(hop, NULL, 503);
    return false;
}

void sip_dialog_release(struct sip_dialog *dialog)
{
    struct hop *hop = dialog->held;

    if (!hop)
        return;
    msg_t *message = hop->held;
    dialog->held = NULL;
    hop->held = NULL;
    if (sip_object(message)->sip_request)
        send_on(hop, message);
    else
        respond(hop, message, sip_object(message)->sip_status->st_status);
}

static int on_cancel(void *context, nta_incoming_t *incoming UNUSED, const sip_t *sip)
{
    struct hop *hop = context;

    if (!sip || sip->sip_request->rq_method != sip_method_cancel)
        return 0;
    if (hop->outgoing) {
        nta_outgoing_cancel(hop->outgoing);
    } else if (hop->held && sip_object(hop->held)->sip_request) {
        dialog_by_key(hop->proxy, hop->dialog)->held = NULL;
        msg_destroy(hop->held);
        respond(hop, NULL, 487);
    }
    return 0;
}

/* For an address that could be either, as in a lab on loopback, the port or our own Path tells. */
static bool comes_from_terminal(const struct sip_proxy *proxy, const struct sip_peer *source, bool has_mark)
{
    bool is_next_hop = source->port == proxy->core.port && address_equal(&source->address, &proxy->core.address);

    return !is_core(proxy, &source->address) || (is_terminal(proxy, &source->address) && !is_next_hop && !has_mark);
}

/* A terminal reaches only the core, and the core only terminals. */
static bool choose_destination(struct hop *hop, const struct sip_dialog *dialog, msg_t *copy)
{
    struct sip_proxy *proxy = hop->proxy;
    const sip_t *sip = sip_object(copy);
    const url_t *url = sip->sip_route ? sip->sip_route->r_url : sip->sip_request->rq_url;
    bool is_usable = sofia_peer_of(url, &hop->destination) && !is_own(proxy, url) &&
                     (hop->from_terminal ? is_core : is_terminal)(proxy, &hop->destination.address);

    if (hop->from_terminal && !(is_usable && (sip->sip_route || sip->sip_to->a_tag))) {
        hop->destination = dialog && sip->sip_to->a_tag ? dialog->peers[false] : proxy->core;
        url = proxy->next_hop;
    } else if (!is_usable && dialog && sip->sip_to->a_tag) {
        hop->destination = dialog->peers[true];
    } else if (!is_usable) {
        return false;
    }
    hop->next = sofia_hop_to(msg_home(copy), url, &hop->destination);
    return true;
}

static void stay_on_path(const struct hop *hop, msg_t *copy)
{
    const struct sip_proxy_settings *settings = hop->proxy->settings;
    sip_t *sip = sip_object(copy);
    bool registers = sip->sip_request->rq_method == sip_method_register;
    const char *own =
        su_sprintf(msg_home(copy), "<sip:%s;lr%s%s>", sofia_host_port(&settings->address, settings->port).text,
                   sip->sip_via->v_protocol == sip_transport_tcp ? ";transport=tcp" : "",
                   registers || !hop->from_terminal ? ";" TERMINATING : "");

    sip_add_tl(copy, sip, TAG_IF(hop->is_initial, SIPTAG_RECORD_ROUTE_STR(own)),
               TAG_IF(registers, SIPTAG_PATH_STR(own)), TAG_END());
}

static msg_t *copy_request(const struct sip_proxy *proxy, msg_t *request)
{
    msg_t *copy = msg_dup(request);
    sip_t *sip = sip_object(copy);
    sip_max_forwards_t hops;

    if (sip->sip_route && is_own(proxy, sip->sip_route->r_url))
        msg_header_remove(copy, NULL, (msg_header_t *)sip->sip_route);
    sip_max_forwards_init(&hops)->mf_count = sip->sip_max_forwards ? sip->sip_max_forwards->mf_count - 1 : 70;
    sip_add_tl(copy, sip, SIPTAG_MAX_FORWARDS(&hops), TAG_END());
    return copy;
}

static void pass_request(const struct hop *plan, struct sip_dialog *dialog, msg_t *request, msg_t *copy)
{
    struct sip_proxy *proxy = plan->proxy;
    sip_t *sip = sip_object(request);
    bool holds = dialog && observe(dialog, request, plan->from_terminal, renegotiates(plan, sip));

    if (sip->sip_request->rq_method == sip_method_ack) {
        stamp(proxy, dialog, copy, !plan->from_terminal, &plan->destination.address);
        nta_msg_tsend(proxy->agent, copy, plan->next, TAG_END());
        msg_destroy(request);
        return;
    }
    struct hop *hop = memory_alloc(sizeof *hop);
    *hop = *plan;
    hop->dialog = dialog ? dialog->key : 0;
    if (!(hop->incoming = nta_incoming_create(proxy->agent, NULL, request, sip, TAG_END()))) {
        msg_destroy(copy);
        free(hop);
        return;
    }
    nta_incoming_bind(hop->incoming, on_cancel, hop);
    if (sip->sip_request->rq_method == sip_method_invite)
        nta_incoming_treply(hop->incoming, SIP_100_TRYING, TAG_END());
    stay_on_path(hop, copy);
    if (holds) {
        hop->held = copy;
        dialog->held = hop;
    } else if (!send_on(hop, copy) && dialog && plan->is_initial) {
        dialog_close(dialog);
    }
}

/* The status that refuses it, or 0. */
static int screen(const struct hop *hop, const sip_t *sip)
{
    struct sip_proxy *proxy = hop->proxy;
    sip_method_t method = sip->sip_request->rq_method;

    if (!(hop->from_terminal ? is_terminal : is_core)(proxy, &hop->source.address)) {
        proxy->counters.untrusted++;
        return 403;
    }
    if (!sip->sip_from->a_tag || sip->sip_cseq->cs_method != method) {
        proxy->counters.malformed++;
        return 400;
    }
    if (method == sip_method_options && !sip->sip_request->rq_url->url_user && is_own(proxy, sip->sip_request->rq_url))
        return 200;
    return method == sip_method_cancel ? 481 : sip->sip_max_forwards && !sip->sip_max_forwards->mf_count ? 483 : 0;
}

static void take_request(struct sip_proxy *proxy, msg_t *request, const sip_t *sip)
{
    bool has_route = sip->sip_route && is_own(proxy, sip->sip_route->r_url);
    bool has_mark = has_route && url_has_param(sip->sip_route->r_url, TERMINATING);
    struct hop hop = {proxy, .source = sofia_peer(request),
                      .is_initial = !sip->sip_to->a_tag && sip->sip_request->rq_method == sip_method_invite};
    struct sip_dialog *dialog = NULL;

    hop.from_terminal = comes_from_terminal(proxy, &hop.source, has_mark && !sip->sip_to->a_tag);
    if (sip->sip_to->a_tag || hop.is_initial)
        dialog = dialog_find(proxy, sip, hop.is_initial ? !hop.from_terminal : has_mark, &hop.from_terminal);
    if (!dialog && sip->sip_to->a_tag && !has_route)
        dialog = dialog_find(proxy, sip, true, &hop.from_terminal);
    int status = screen(&hop, sip);
    msg_t *copy = status ? NULL : copy_request(proxy, request);
    if (!status && !choose_destination(&hop, dialog, copy))
        status = 404;
    if (!status && hop.is_initial && !dialog && !(dialog = dialog_open(proxy, sip, !hop.from_terminal)))
        status = 503;
    if (status) {
        msg_destroy(copy);
        sofia_refuse(proxy->agent, request, status, NULL);
        return;
    }
    if (hop.is_initial) {
        dialog->peers[hop.from_terminal] = hop.source;
        dialog->peers[!hop.from_terminal] = hop.destination;
    }
    pass_request(&hop, dialog, request, copy);
}

/* A 2xx that is repeated, or comes from another fork. */
static void take_stray_answer(struct sip_proxy *proxy, msg_t *response, const sip_t *sip)
{
    struct sip_peer source = sofia_peer(response);
    bool from_terminal = comes_from_terminal(proxy, &source, false);
    const sip_via_t *back = sip->sip_via->v_next;
    struct address destination;

    for (unsigned is_terminating = 0; back && !back->v_maddr && is_terminating < 2; is_terminating++) {
        bool terminal_asks;
        struct sip_dialog *dialog = dialog_find(proxy, sip, is_terminating, &terminal_asks);

        if (!dialog || dialog->held || terminal_asks == from_terminal ||
            !address_equal(&source.address, &dialog->peers[from_terminal].address) ||
            !sofia_parse_host(back->v_received ? back->v_received : back->v_host, &destination) ||
            !(from_terminal ? is_core : is_terminal)(proxy, &destination))
            continue;
        msg_t *copy = msg_dup(response);
        stamp(proxy, dialog, copy, terminal_asks, &destination);
        nta_msg_tsend(proxy->agent, copy, NULL, TAG_END());
        return;
    }
}

static int on_message(void *context, nta_agent_t *agent UNUSED, msg_t *message, sip_t *sip)
{
    if (sip->sip_request) {
        take_request(context, message, sip);
        return 0;
    }
    if (sip->sip_status->st_status / 100 == 2 && sip->sip_cseq->cs_method == sip_method_invite)
        take_stray_answer(context, message, sip);
    msg_destroy(message);
    return 0;
}

int sip_proxy_open(const struct sip_proxy_settings *settings, struct loop *loop, const struct sip_proxy_events *events,
                   struct sip_proxy **opened)
{
    struct sip_proxy *proxy = memory_alloc(sizeof *proxy);

    *proxy =
        (struct sip_proxy){settings, loop, *events,
                           .agent = sofia_open_agent(&settings->address, settings->port, false, on_message, proxy)};
    if (!proxy->agent) {
        free(proxy);
        return -EADDRINUSE;
    }
    su_home_init(proxy->home);
    proxy->next_hop = url_make(proxy->home, settings->next_hop);
    sofia_peer_of(proxy->next_hop, &proxy->core);
    pool_init(&proxy->dialogs, settings->max, sizeof(struct sip_dialog));
    hash_index_init(&proxy->index, 0);
    *opened = proxy;
    return 0;
}

void sip_proxy_close(struct sip_proxy *proxy)
{
    for (uint32_t number = 1; number <= proxy->dialogs.highest; number++)
        if (((struct sip_dialog *)pool_at(&proxy->dialogs, number))->key)
            dialog_close(pool_at(&proxy->dialogs, number));
    nta_agent_destroy(proxy->agent);
    su_home_deinit(proxy->home);
    hash_index_free(&proxy->index);
    pool_free(&proxy->dialogs);
    buffer_free(&proxy->value);
    free(proxy);
}

struct sip_proxy_counters sip_proxy_counters(const struct sip_proxy *proxy)
{
    struct sip_proxy_counters counters = proxy->counters;

    counters.malformed += sofia_malformed(proxy->agent);
    return counters;
}
