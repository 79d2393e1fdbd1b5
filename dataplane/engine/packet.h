/* A decoded subscriber packet, or a datagram that was put together from its fragments. */
#pragma once

#include "cdr/record.h"

/* Besides UP and DOWN: the frame came from a capture, which does not show the subscriber's side. */
#define SIDE_UNKNOWN 2

enum tcp_flag {
    TCP_FLAG_FIN = 0x01,
    TCP_FLAG_SYN = 0x02,
    TCP_FLAG_RST = 0x04,
    TCP_FLAG_ACK = 0x10,
};

/* The part of a flow's key besides addresses, ports and transport. */
enum packet_kind {
    KIND_V6 = 1,
    KIND_PORTS = 2,
    KIND_EXCESS = 8, /* all that is past a subscriber's limits */
    KIND_MEDIA = 4,  /* its call pays for it */
};

enum fate_kind {
    FATE_PASS,
    FATE_WAIT, /* offer it again when a grant has come */
    FATE_DROP,
    FATE_REDIRECT,
};

/* What credit control decides about a frame. Only one that passes is counted. */
struct fate {
    uint8_t kind;
    uint8_t redirect; /* the number of the URL */
};

/* When a frame passed. */
struct stamp {
    uint64_t time_us;  /* as captured, for records */
    uint64_t clock_us; /* never steps back, for timers */
    uint32_t tie;      /* tells apart the frames of one clock reading */
};

struct packet {
    struct address addresses[2]; /* source, destination */
    uint16_t ports[2];
    uint8_t transport;
    uint8_t kind;
    uint8_t side;
    uint8_t tcp_flags;
    uint32_t seq, ack;
    uint32_t bytes; /* what is counted */
    uint32_t packets;
    uint32_t payload_at;  /* in `ip` */
    uint32_t payload_len; /* on the wire, which may be more than `ip` holds */
    uint16_t flags;       /* enum flag */
    bool tunnelled;
    bool observe_only; /* it is counted elsewhere: by another worker, or later with its datagram */
    bool was_gated;    /* a datagram whose fragments have each had their fate */
    struct fate *fate; /* where to put it; NULL for what is forwarded already */
    struct span ip;    /* as captured, without padding */
    struct stamp stamp;
};

static inline struct span packet_payload(const struct packet *packet)
{
    return span_head(span_after(packet->ip, packet->payload_at), packet->payload_len);
}
