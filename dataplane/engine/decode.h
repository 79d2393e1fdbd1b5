/* Link, IP, transport and GTP-U headers. */
#pragma once

#include "dataplane/engine/counters.h"
#include "dataplane/engine/packet.h"

/* Numbers from the LINKTYPE registry, as capture files hold them. */
enum link_type {
    LINK_NULL = 0,
    LINK_ETHERNET = 1,
    LINK_PPP = 9,
    LINK_RAW_OLD = 12,
    LINK_RAW_OPENBSD = 14,
    LINK_PPP_HDLC = 50,
    LINK_RAW = 101,
    LINK_CISCO_HDLC = 104,
    LINK_LOOP = 108,
    LINK_LINUX_SLL = 113,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_LINUX_SLL2 = 276,
};

#define GTP_PORT 2152
/* What the functions below return unless they name the counter of a skipped frame. */
#define DECODED COUNTER_COUNT

struct fragment {
    uint32_t id;
    uint32_t offset;
    bool is_fragment;
    bool is_last;
};

bool decode_knows_link(uint32_t link_type);
/* Moves `bytes` to the IP header. */
enum counter decode_link(uint32_t link_type, struct span *bytes);
/*
 * `wire_len` is what followed the link header before any snap length. Leaves side, stamp and the bools and fate alone.
 * The payload of a fragment starts after its IP headers.
 */
enum counter decode_ip(struct span bytes, uint32_t wire_len, struct packet *packet, struct fragment *fragment);
/* Whether a UDP payload is GTP-U, rather than something else that happens to use the port. */
bool decode_is_gtp(struct span payload, uint32_t wire_len);
/* Moves `payload` to the inner packet and sets `*wire_len` to its length. */
enum counter decode_gtp(struct span *payload, uint32_t *wire_len);
