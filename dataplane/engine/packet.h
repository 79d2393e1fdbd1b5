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
    bool observe_only; /* another worker counts it; this one only learns from it */
    struct span ip;    /* as captured, without padding */
    struct stamp stamp;
};

static inline struct span packet_payload(const struct packet *packet)
{
    return span_head(span_after(packet->ip, packet->payload_at), packet->payload_len);
}
