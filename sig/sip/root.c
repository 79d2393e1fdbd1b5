#include "sig/sip/root.h"

#include <sofia-sip/su_log.h>
#include <sofia-sip/tport_tag.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/number.h"
#include "common/socket.h"
#include "sig/sip/sofia.h"
#include "sig/sip/tracing.h"

#define MESSAGE_MAX (64 * KIB)
#define SOCKET_BUFFER (4 * MIB)
#define TCP_QUEUE 1000
#define RINGING_MAX_MS 185000

static su_root_t *root;

static int wake(su_root_magic_t *magic UNUSED, su_wait_t *wait UNUSED, su_wakeup_arg_t *argument UNUSED)
{
    return 0;
}

void sip_start(struct loop *loop)
{
    su_wait_t wait;

    su_init();
    su_log_redirect(NULL, sip_tracing_take_log, NULL);
    root = su_root_create(NULL);
    su_root_threading(root, false);
    su_wait_create(&wait, loop->fd, SU_WAIT_IN);
    su_root_register(root, &wait, wake, NULL, 0);
}

void sip_turn(struct loop *loop, int longest_ms)
{
    sip_tracing_tend();
    su_root_step(root, loop_patience_ms(loop, longest_ms));
    loop_turn(loop, 0);
}

struct host_port sofia_host_port(const struct address *address, uint32_t port)
{
    struct host_port out;

    snprintf(out.text, sizeof out.text, address_is_v4(address) ? "%s:%u" : "[%s]:%u", address_text(address).text, port);
    return out;
}

nta_agent_t *sofia_open_agent(const struct address *address, uint32_t port, bool is_endpoint, nta_message_f *callback,
                              void *context)
{
    char url[sizeof(struct host_port) + 32];

    snprintf(url, sizeof url, "sip:%s", sofia_host_port(address, port).text);
    nta_agent_t *agent = nta_agent_create(
        root, URL_STRING_MAKE(url), callback, context, NTATAG_UA(is_endpoint), NTATAG_MAXSIZE(MESSAGE_MAX),
        NTATAG_CANCEL_487(true), NTATAG_TIMEOUT_408(true), NTATAG_PASS_408(true), NTATAG_TIMER_C(RINGING_MAX_MS),
        NTATAG_SERVER_RPORT(1), TPTAG_UDP_RMEM(SOCKET_BUFFER), TPTAG_UDP_WMEM(SOCKET_BUFFER),
        TPTAG_QUEUESIZE(TCP_QUEUE), TAG_END());
    sip_tracing_add(agent);
    if (!agent)
        log_error("cannot serve SIP on %s; is it in use?", sofia_host_port(address, port).text);
    return agent;
}

static uint32_t port_of(const char *text, uint32_t otherwise)
{
    uint64_t port;
    return number_parse(span_of(text), UINT16_MAX, &port) < 0 ? otherwise : (uint32_t)port;
}

struct sip_peer sofia_peer(msg_t *message)
{
    const sip_t *sip = sip_object(message);

    return (struct sip_peer){sofia_source(message), sip->sip_request ? port_of(sip->sip_via->v_port, SIP_DEFAULT_PORT)
                                                                     : ntohs(msg_addr(message)->su_port)};
}

struct address sofia_source(msg_t *message)
{
    return socket_host(msg_addrinfo(message)->ai_addr);
}

bool sofia_parse_host(const char *text, struct address *address)
{
    struct span host = span_of(text);

    if (span_starts(host, SPAN("[")))
        host = span_after(span_head(host, host.len - 1), 1);
    return !address_parse(host, address);
}

bool sofia_peer_of(const url_t *url, struct sip_peer *peer)
{
    peer->port = port_of(url->url_port, SIP_DEFAULT_PORT);
    return sofia_parse_host(url->url_host, &peer->address);
}

struct sip_peer sofia_next_peer(const url_t *url, const struct sip_peer *otherwise)
{
    struct sip_peer peer;

    return sofia_peer_of(url, &peer) ? peer
                                     : (struct sip_peer){otherwise->address, port_of(url->url_port, otherwise->port)};
}

const url_string_t *sofia_hop_to(su_home_t *home, const url_t *url, const struct sip_peer *peer)
{
    char transport[8] = "";

    url_param(url->url_params, "transport", transport, sizeof transport);
    return (
        const url_string_t *)(su_sprintf(home, "sip:%s%s", sofia_host_port(&peer->address, peer->port).text,
                                         span_equal_nocase(span_of(transport), SPAN("tcp")) ? ";transport=tcp" : ""));
}

void sofia_refuse(nta_agent_t *agent, msg_t *request, int status, const char *allowed)
{
    /* With maddr, the answer would go to a third party. */
    if (sip_object(request)->sip_request->rq_method == sip_method_ack || sip_object(request)->sip_via->v_maddr)
        msg_destroy(request);
    else
        nta_msg_treply(agent, request, status, sip_status_phrase(status),
                       TAG_IF(allowed && (status == 200 || status == 405), SIPTAG_ALLOW_STR(allowed)),
                       TAG_IF(status == 503, SIPTAG_RETRY_AFTER_STR("5")), TAG_END());
}

uint64_t sofia_malformed(nta_agent_t *agent)
{
    usize_t messages = 0;
    usize_t requests = 0;
    usize_t responses = 0;

    nta_agent_get_stats(agent, NTATAG_S_BAD_MESSAGE_REF(messages), NTATAG_S_BAD_REQUEST_REF(requests),
                        NTATAG_S_BAD_RESPONSE_REF(responses), TAG_END());
    return (uint64_t)messages + requests + responses;
}
