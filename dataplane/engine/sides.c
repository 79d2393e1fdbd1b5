/* Which end of a new flow is the client, and which the subscriber. */
#include "dataplane/engine/state.h"

#define FIRST_UNPRIVILEGED_PORT 1024

static bool is_server_port(const struct engine *engine, const struct packet *packet, size_t end)
{
    return packet->ports[end] < FIRST_UNPRIVILEGED_PORT ||
           port_map_get(engine->classifier.ports, packet->transport, packet->ports[end]);
}

static bool sender_is_client(struct engine *engine, const struct packet *packet)
{
    struct probe probe = {&engine->classifier,
                          packet_payload(packet),
                          {&packet->addresses[0], packet->ports[0]},
                          {&packet->addresses[1], packet->ports[1]},
                          engine->clock_us,
                          .final = true};
    uint8_t module;

    if (packet->tcp_flags & TCP_FLAG_SYN)
        return !(packet->tcp_flags & TCP_FLAG_ACK);
    if (!(packet->kind & KIND_PORTS))
        return true;
    enum probe_answer answer = probe.data.len ? dispatch_probe(&probe, packet->transport, &module) : PROBE_NO;
    if (answer != PROBE_NO)
        return answer == PROBE_FROM_CLIENT;
    /* Announcements such as NTP or SSDP leave from a server's port, but nobody could be answering them. */
    bool to_group = address_is_v4(&packet->addresses[1]) ? packet->addresses[1].bytes[ADDRESS_V4_OFFSET] >= 224
                                                         : packet->addresses[1].bytes[0] == 0xff;
    if (!to_group && is_server_port(engine, packet, 0) != is_server_port(engine, packet, 1))
        return is_server_port(engine, packet, 1);
    /* In a connection joined late, who spoke first says nothing. */
    return packet->transport != IPPROTO_TCP || address_is_private(&packet->addresses[0]) ||
           !address_is_private(&packet->addresses[1]);
}

/* 2 for an address with a binding, 1 for one in the subscriber prefixes, else 0. */
static int claim_of(const struct engine *engine, const struct packet *packet, size_t end)
{
    if (subscribers_find(&engine->subscribers, &packet->addresses[end], packet->kind & KIND_V6, engine->clock_us))
        return 2;
    return prefix_list_contains(&engine->options.settings->subscribers.prefixes, &packet->addresses[end]);
}

unsigned sides_choose(struct engine *engine, const struct packet *packet, uint16_t *state)
{
    bool from_client = sender_is_client(engine, packet);
    unsigned direction = packet->side;

    if (direction == SIDE_UNKNOWN) {
        int lead = claim_of(engine, packet, 0) - claim_of(engine, packet, 1);
        direction = (lead ? lead > 0 : from_client) ? UP : DOWN;
        *state |= FLOW_SIDE_GUESSED;
    }
    if (from_client != (direction == UP))
        *state |= FLOW_SERVES;
    return direction;
}
