#include "control/data/radius_server.h"

#include <gcrypt.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/socket.h"
#include "common/trace.h"

#define PACKET_MAX 4096
#define REQUESTS_PER_TURN 1024
#define REPEAT_WARNING_US (10 * SECOND_US)

/* RFC 2866 has a bad request dropped in silence, so the log is all that its sender's operator gets. */
static void drop(struct radius_server *server, uint64_t *counter, const struct address *sender, const char *why)
{
    (*counter)++;
    if (server->loop->timers.now_us - server->warned_us < REPEAT_WARNING_US)
        return;
    server->warned_us = server->loop->timers.now_us;
    log_warning("radius: dropping a request from %s: %s", address_text(sender).text, why);
}

static void acknowledge(struct radius_server *server, const struct radius_client *client, struct span packet,
                        const struct socket_address *from)
{
    buffer_append(&server->responses, (struct span){(const uint8_t *)from, sizeof *from});
    radius_respond(client, packet, &server->responses);
}

/* A request that names no address is ours if we know its session, or if it is about the whole gateway. */
static bool is_for_another_node(const struct radius_server *server, const struct accounting *request)
{
    const struct prefix_list *pools = &server->settings->pools;

    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        if (request->addresses[slot].length && prefix_list_contains(pools, &request->addresses[slot].base))
            return false;
    return pools->count && request->status <= ACCOUNTING_INTERIM &&
           !subscribers_find_session(server->subscribers, request->session);
}

static void take_request(struct radius_server *server, struct span packet, const struct socket_address *from)
{
    struct address sender = socket_host(&from->any);
    uint64_t now_us = server->loop->timers.now_us;
    const struct radius_client *client;
    struct accounting request;

    if (radius_parse(server->settings, packet, &sender, &request) < 0) {
        drop(server, &server->counters.malformed, &sender, "it is no well-formed accounting request");
    } else if (!(client = radius_authenticate(server->settings, packet, &sender))) {
        drop(server, &server->counters.untrusted, &sender,
             "the sender is not in radius.clients, or has another secret");
    } else if (is_for_another_node(server, &request)) {
        server->counters.elsewhere++;
        acknowledge(server, client, packet, from);
    } else if (subscribers_apply(server->subscribers, &request, now_us, now_us) == ACCOUNTING_REFUSED) {
        drop(server, &server->counters.refused, &sender, "subscribers.max is reached");
    } else {
        server->counters.accepted++;
        trace(request.bearer.msisdn, PARTY_gateway, PARTY_control, "RADIUS %s, charging id %u",
              request.status == ACCOUNTING_START  ? "Start"
              : request.status == ACCOUNTING_STOP ? "Stop"
                                                  : "Interim-Update",
              request.bearer.charging_id);
        acknowledge(server, client, packet, from);
    }
}

static void on_ready(struct watch *watch)
{
    uint8_t packet[PACKET_MAX];

    for (int i = 0; i < REQUESTS_PER_TURN; i++) {
        struct socket_address from = {.len = sizeof from.v6};
        ssize_t len = recvfrom(watch->fd, packet, sizeof packet, 0, &from.any, &from.len);
        if (len < 0)
            return;
        take_request((struct radius_server *)watch, (struct span){packet, (size_t)len}, &from);
    }
}

int radius_server_open(struct radius_server *server, struct loop *loop, const struct radius_settings *settings,
                       struct subscribers *subscribers)
{
    *server = (struct radius_server){.loop = loop, .settings = settings, .subscribers = subscribers};
    if (!settings->clients.count)
        return 0;
    gcry_check_version(NULL);
    server->watch = (struct watch){.ready = on_ready,
                                   .fd = socket_bind_udp(&settings->address, settings->port, "RADIUS accounting")};
    if (server->watch.fd < 0)
        return server->watch.fd;
    loop_watch(loop, &server->watch, false);
    return 0;
}

void radius_server_close(struct radius_server *server)
{
    loop_close(server->loop, &server->watch);
    buffer_free(&server->responses);
}

void radius_server_respond(struct radius_server *server)
{
    for (struct reader reader = {buffer_span(&server->responses), false}; reader.rest.len;) {
        struct socket_address to = {0};
        span_put(&to, reader_take(&reader, sizeof to));
        struct span response = reader_take(&reader, load_be16(reader.rest.data + 2));
        sendto(server->watch.fd, response.data, response.len, 0, &to.any, to.len);
    }
    server->responses.len = 0;
}
