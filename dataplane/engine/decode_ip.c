#include <netinet/in.h>

#include "dataplane/engine/decode.h"

#define IPV4_LEN 20
#define IPV6_LEN 40
#define TCP_LEN 20
#define UDP_LEN 8
#define EXTENSION_LEN 8
#define ETHERNET_PAYLOAD_MIN 46
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_OFFSET_MASK 0x1fff

#define GTP_LEN 8
#define GTP_VERSION_MASK 0xf0
#define GTP_VERSION_1 0x30
#define GTP_HAS_OPTIONS 0x07
#define GTP_HAS_EXTENSION 0x04
#define GTP_USER_DATA 255

/* Bytes that were never on the wire are not counted, whatever the header claims. */
static void set_length(struct packet *packet, struct span bytes, uint32_t claimed, uint32_t wire_len)
{
    packet->flags = claimed > wire_len ? FLAG_BAD_LENGTH : 0;
    packet->bytes = min_u32(claimed, wire_len);
    packet->packets = 1;
    packet->ip = span_head(bytes, packet->bytes);
}

static enum counter decode_v4(struct span bytes, uint32_t wire_len, struct packet *packet, struct fragment *fragment)
{
    const uint8_t *header = bytes.data;
    uint32_t header_len = (header[0] & 15u) * 4;
    uint32_t len = load_be16(header + 2);
    uint32_t offset = load_be16(header + 6);

    set_length(packet, bytes, len ? len : wire_len, wire_len);
    if (UNLIKELY(header_len < IPV4_LEN || packet->bytes < header_len))
        return COUNTER_BAD_IP;
    packet->addresses[0] = address_from_v4(header + 12);
    packet->addresses[1] = address_from_v4(header + 16);
    packet->transport = header[9];
    packet->kind = 0;
    packet->payload_at = header_len;
    if (UNLIKELY(offset & (IPV4_MORE_FRAGMENTS | IPV4_OFFSET_MASK)))
        *fragment = (struct fragment){load_be16(header + 4), (offset & IPV4_OFFSET_MASK) * 8, true,
                                      !(offset & IPV4_MORE_FRAGMENTS)};
    return DECODED;
}

static bool is_extension(uint8_t type)
{
    return type == IPPROTO_HOPOPTS || type == IPPROTO_ROUTING || type == IPPROTO_DSTOPTS || type == IPPROTO_FRAGMENT ||
           type == IPPROTO_AH;
}

static enum counter decode_v6(struct span bytes, uint32_t wire_len, struct packet *packet, struct fragment *fragment)
{
    const uint8_t *header = bytes.data;

    if (bytes.len < IPV6_LEN)
        return COUNTER_TRUNCATED;
    uint32_t len = load_be16(header + 4);
    uint8_t next = header[6];
    /* A length of 0 is a jumbogram or segmentation offload, unless all that follows could be padding. */
    bool unstated = !len && wire_len > ETHERNET_PAYLOAD_MIN && next != IPPROTO_NONE;

    set_length(packet, bytes, unstated ? wire_len : IPV6_LEN + len, wire_len);
    packet->addresses[0] = address_from_v6(header + 8);
    packet->addresses[1] = address_from_v6(header + 24);
    packet->kind = KIND_V6;

    uint32_t at = IPV6_LEN;
    while (is_extension(next) && !fragment->is_fragment && at + EXTENSION_LEN <= packet->ip.len) {
        const uint8_t *extension = header + at;
        uint32_t offset = load_be16(extension + 2);
        if (next == IPPROTO_FRAGMENT && offset & 0xfff9)
            *fragment = (struct fragment){load_be32(extension + 4), offset & 0xfff8, true, !(offset & 1)};
        at += next == IPPROTO_FRAGMENT ? EXTENSION_LEN
              : next == IPPROTO_AH     ? (extension[1] + 2u) * 4
                                       : (extension[1] + 1u) * 8;
        next = extension[0];
    }
    packet->transport = next;
    packet->payload_at = min_u32(at, packet->bytes);
    return DECODED;
}

static void decode_transport(struct packet *packet)
{
    struct span header = span_after(packet->ip, packet->payload_at);
    uint8_t transport = packet->transport;

    if (header.len < 4 || (transport != IPPROTO_TCP && transport != IPPROTO_UDP && transport != IPPROTO_SCTP))
        return;
    packet->kind |= KIND_PORTS;
    packet->ports[0] = load_be16(header.data);
    packet->ports[1] = load_be16(header.data + 2);
    if (transport == IPPROTO_UDP) {
        packet->payload_at = min_u32(packet->payload_at + UDP_LEN, packet->bytes);
    } else if (transport == IPPROTO_TCP) {
        uint32_t header_len = header.len >= 14 ? (header.data[12] >> 4) * 4u : 0;
        if (UNLIKELY(header_len < TCP_LEN || packet->payload_at + header_len > packet->bytes)) {
            packet->payload_at = packet->bytes;
            return;
        }
        packet->seq = load_be32(header.data + 4);
        packet->ack = load_be32(header.data + 8);
        packet->tcp_flags = header.data[13];
        packet->payload_at += header_len;
    }
}

enum counter decode_ip(struct span bytes, uint32_t wire_len, struct packet *packet, struct fragment *fragment)
{
    fragment->is_fragment = false;
    if (UNLIKELY(bytes.len < IPV4_LEN))
        return COUNTER_TRUNCATED;
    unsigned version = bytes.data[0] >> 4;
    enum counter outcome = version == 4   ? decode_v4(bytes, wire_len, packet, fragment)
                           : version == 6 ? decode_v6(bytes, wire_len, packet, fragment)
                                          : COUNTER_BAD_IP;
    if (UNLIKELY(outcome != DECODED))
        return outcome;

    packet->ports[0] = packet->ports[1] = 0;
    packet->seq = packet->ack = packet->tcp_flags = 0;
    if (LIKELY(!fragment->is_fragment))
        decode_transport(packet);
    packet->payload_len = packet->bytes - packet->payload_at;
    return DECODED;
}

bool decode_is_gtp(struct span payload, uint32_t wire_len)
{
    if (payload.len < GTP_LEN || (payload.data[0] & GTP_VERSION_MASK) != GTP_VERSION_1)
        return false;
    uint32_t len = load_be16(payload.data + 2) + (uint32_t)GTP_LEN;
    /* Some gateways get the length of user data wrong, but nothing else may claim more than there is. */
    return payload.data[1] == GTP_USER_DATA || len == wire_len;
}

enum counter decode_gtp(struct span *payload, uint32_t *wire_len)
{
    struct reader reader = {span_after(*payload, GTP_LEN), false};
    uint8_t flags = payload->data[0];
    uint8_t next = 0;

    if (payload->data[1] != GTP_USER_DATA)
        return COUNTER_GTP_SIGNALLING;
    if (flags & GTP_HAS_OPTIONS)
        next = (uint8_t)reader_number(&reader, 4);
    while (flags & GTP_HAS_EXTENSION && next) {
        size_t len = reader_byte(&reader) * (size_t)4;
        reader.failed |= !len;
        reader_take(&reader, len - 2);
        next = reader_byte(&reader);
    }
    if (reader.failed)
        return COUNTER_GTP_NOT_IP;
    *wire_len -= (uint32_t)(payload->len - reader.rest.len);
    *payload = reader.rest;
    return DECODED;
}
