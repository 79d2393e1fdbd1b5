/* Who the node talks to, and what freeDiameter 1.2.1 needs to be talked into. */
#include <netinet/tcp.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/number.h"
#include "common/socket.h"
#include "sig/diameter/stack.h"

#define REFUSED_NAME "refused.invalid"
#define OLD_CONNECTION_WAIT_US (500 * MILLISECOND_US)
#define REPEAT_WARNING_US (30 * SECOND_US)

static const struct diameter_settings *settings;

/* Without the last flag freeDiameter drops a loopback address, and then listens on every address instead. */
static int add_endpoint(struct fd_list *list, const struct address *address)
{
    struct socket_address endpoint = socket_address(address, 0);
    return fd_ep_add_merge(list, &endpoint.any, endpoint.len, EP_FL_CONF | EP_ACCEPTALL);
}

static bool name_matches(const char *pattern, struct span name)
{
    struct span suffix = span_of(pattern + 1);

    if (pattern[0] != '*')
        return span_equal_nocase(name, span_of(pattern));
    return name.len > suffix.len && span_equal_nocase(span_after(name, name.len - suffix.len), suffix);
}

/* With no address, only the name is checked. */
static bool is_allowed(struct span name, const struct address *address)
{
    for (const struct diameter_client *client = settings->clients.items;
         client < settings->clients.items + settings->clients.count; client++)
        if (name_matches(client->name, name) && (!address || prefix_list_contains(&client->address, address)))
            return true;
    return false;
}

static int validate(struct peer_info *info, int *verdict, int (**after_handshake)(struct peer_info *) UNUSED)
{
    *verdict = strcmp(info->pi_diamid, REFUSED_NAME) != 0 && is_allowed(span_of(info->pi_diamid), NULL) ? 1 : -1;
    info->config.pic_flags.sec = PI_SEC_NONE;
    return 0;
}

/*
 * A peer that vanished stays listed as a zombie, and on its return would get no answers until three watchdogs have
 * passed. Under an empty name it is not found again, and freeDiameter's collector still frees it.
 */
static bool forget_if_gone(struct span name)
{
    bool is_alive = false;

    pthread_rwlock_wrlock(&fd_g_peers_rw);
    for (struct fd_list *item = fd_g_peers.next; item != &fd_g_peers; item = item->next) {
        struct peer_hdr *peer = (struct peer_hdr *)item;
        if (!span_equal_nocase(name, (struct span){(uint8_t *)peer->info.pi_diamid, peer->info.pi_diamidlen}))
            continue;
        if (!(is_alive = fd_peer_get_state(peer) != STATE_ZOMBIE)) {
            peer->info.pi_diamidlen = 0;
            fd_list_unlink(item);
            fd_list_insert_after(&fd_g_peers, item);
        }
        break;
    }
    pthread_rwlock_unlock(&fd_g_peers_rw);
    return !is_alive;
}

/*
 * Validation sees only the addresses that a peer claims. The true one shows here, in the connection's description, so
 * a stranger's first message is given a name that validation refuses.
 */
static void screen(struct msg *message, const char *connection)
{
    struct span rest = span_of(connection);
    struct address address = {0};

    fd_msg_parse_dict(message, fd_g_config->cnf_dict, &(struct fd_pei){0});
    struct avp *origin = avp_find(message, AVP_ORIGIN_HOST);
    struct span name = avp_bytes(origin);
    span_cut(&rest, '[');
    address_parse(span_cut(&rest, ']'), &address);
    if (!name.len)
        return;
    if (!is_allowed(name, &address)) {
        log_warning("diameter: refusing %.*s at %s, which is not among the configured clients",
                    (int)min_size(name.len, 200), name.data, address_text(&address).text);
        fd_msg_avp_setvalue(origin, &(union avp_value){.os = {(uint8_t *)REFUSED_NAME, sizeof REFUSED_NAME - 1}});
        name = SPAN(REFUSED_NAME);
    }
    for (uint64_t until_us = clock_monotonic_us() + OLD_CONNECTION_WAIT_US;
         !forget_if_gone(name) && clock_monotonic_us() < until_us;)
        clock_sleep(MILLISECOND_US);
}

/* freeDiameter leaves Nagle's algorithm on, which holds a second message back for 40 ms. */
static void send_without_delay(struct peer_hdr *peer)
{
    char description[128] = "";
    uint64_t fd;

    fd_peer_cnx_proto_info(peer, description, sizeof description);
    struct span rest = span_of(description);
    span_cut(&rest, '#');
    if (!number_parse(rest, INT32_MAX, &fd))
        setsockopt((int)fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

static void warn(const char *what, const struct peer_hdr *peer, const char *detail)
{
    static _Atomic uint64_t quiet_until_us[2];
    uint64_t now_us = clock_monotonic_us();

    if (now_us < quiet_until_us[peer != NULL])
        return;
    quiet_until_us[peer != NULL] = now_us + REPEAT_WARNING_US;
    log_warning("diameter: %s%s%s: %s", what, peer ? " with " : "", peer ? peer->info.pi_diamid : "", detail);
}

static void on_event(enum fd_hook_type type, struct msg *message, struct peer_hdr *peer, void *other,
                     struct fd_hook_permsgdata *data UNUSED, void *context UNUSED)
{
    if (type == HOOK_MESSAGE_RECEIVED) {
        guard_disarm(message);
        if (!peer) {
            guard_check_greeting(message, other);
            screen(message, other);
        }
    } else if (type == HOOK_PEER_CONNECT_SUCCESS) {
        send_without_delay(peer);
        log_info("diameter: connected with %s", peer->info.pi_diamid);
    } else if (type == HOOK_PEER_CONNECT_FAILED) {
        warn("no connection", peer, other);
    } else if (type == HOOK_MESSAGE_PARSING_ERROR) {
        warn("a malformed message", peer, message ? other : "its lengths do not add up");
    }
}

static int add_server(const struct diameter_server *server)
{
    struct peer_info info = {.pi_diamid = (char *)server->name, .pi_diamidlen = strlen(server->name)};

    if (server->tls && !settings->tls.certificate)
        return log_fail(-EINVAL, "the server %s has tls: true, which needs a tls section with our own certificate",
                        server->name);
    info.config.pic_flags.pro4 = server->sctp ? PI_P4_SCTP : PI_P4_TCP;
    info.config.pic_flags.sec = server->tls ? PI_SEC_DEFAULT : PI_SEC_NONE;
    info.config.pic_flags.persist = PI_PRST_ALWAYS;
    info.config.pic_port = (uint16_t)(server->port ? server->port : server->tls ? DIAMETER_TLS_PORT : DIAMETER_PORT);
    fd_list_init(&info.pi_endpoints, NULL);
    if (add_endpoint(&info.pi_endpoints, &server->address) || fd_peer_add(&info, "configuration", NULL, NULL))
        return log_fail(-EINVAL, "cannot add the Diameter server %s; is it listed twice?", server->name);
    /* A peer whose thread first runs after the stack has started waits up to 4 s before it connects. */
    struct peer_hdr *peer = NULL;
    while (!fd_peer_getbyid(info.pi_diamid, info.pi_diamidlen, false, &peer) && peer &&
           fd_peer_get_state(peer) == STATE_NEW)
        clock_sleep(MILLISECOND_US / 10);
    return 0;
}

int peers_configure(const struct diameter_settings *configured)
{
    /* An event with no hook of ours would be dumped to the log whole, with subscribers' numbers in it. */
    uint32_t events = HOOK_MASK(HOOK_MESSAGE_RECEIVED, HOOK_PEER_CONNECT_SUCCESS, HOOK_PEER_CONNECT_FAILED,
                                HOOK_MESSAGE_PARSING_ERROR, HOOK_MESSAGE_PARSING_ERROR2, HOOK_MESSAGE_ROUTING_ERROR,
                                HOOK_MESSAGE_DROPPED, HOOK_MESSAGE_FAILOVER);
    struct fd_hook_hdl *hook;
    int error = 0;

    settings = configured;
    if (add_endpoint(&fd_g_config->cnf_endpoints, &settings->address) || fd_peer_validate_register(validate) ||
        fd_hook_register(events, on_event, NULL, NULL, &hook))
        return log_fail(-ENOMEM, "cannot set up freeDiameter; see the lines above");
    for (size_t i = 0; i < settings->servers.count && !error; i++)
        error = add_server(&settings->servers.items[i]);
    return error;
}

bool diameter_server_is_open(size_t server)
{
    const char *name = settings->servers.items[server].name;
    struct peer_hdr *peer = NULL;

    return !fd_peer_getbyid((char *)name, strlen(name), true, &peer) && peer && fd_peer_get_state(peer) == STATE_OPEN;
}

json_t *diameter_peers(void)
{
    json_t *peers = json_array();

    pthread_rwlock_rdlock(&fd_g_peers_rw);
    for (struct fd_list *item = fd_g_peers.next; item != &fd_g_peers; item = item->next) {
        struct peer_hdr *peer = (struct peer_hdr *)item;
        int state = fd_peer_get_state(peer);
        if (state != STATE_ZOMBIE || peer->info.config.pic_flags.persist)
            json_array_append_new(peers,
                                  json_pack("{s:o,s:s}", "name", json_text(span_of(peer->info.pi_diamid)), "state",
                                            state == STATE_OPEN      ? "open"
                                            : state == STATE_SUSPECT ? "suspect"
                                                                     : "closed"));
    }
    pthread_rwlock_unlock(&fd_g_peers_rw);
    return peers;
}
