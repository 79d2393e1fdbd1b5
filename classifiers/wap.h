/* WSP method transactions, for both the connectionless and the WTP module. */
#pragma once

#include "classifiers/gather.h"
#include "classifiers/module.h"

/* How many transactions stay open for late replies and retransmissions. */
#define WAP_OPEN_MAX 8

struct wap_transaction {
    uint64_t seen[2][4]; /* segment numbers, by direction */
    uint64_t first_hash; /* of the request's first segment */
    uint64_t last_us;
    struct gather head[2];
    uint32_t request_len;
    uint16_t tid;
    uint16_t number;
    uint8_t next_segment[2];
    bool head_is_read[2];
    bool open;
};

struct wap {
    struct wap_transaction transactions[WAP_OPEN_MAX];
    uint8_t next;
    bool started;
};

/* One piece of a WSP PDU. A PDU that is not segmented is its own segment 0. */
struct wap_segment {
    enum toward toward;
    uint16_t tid;
    uint8_t number;
    struct span data;
    const uint8_t *from; /* where its carrier starts in the datagram */
};

void wap_read_segment(struct session *session, const struct wap_segment *segment);
/* Counts an acknowledgement or abort toward its transaction. */
void wap_route(struct session *session, const struct wap_segment *segment);
/* Counts session management toward the newest transaction. */
void wap_route_to_newest(struct session *session, const struct wap_segment *segment);
void wap_close(struct session *session);
