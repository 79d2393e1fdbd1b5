/* Every frame is a packet in a record or adds to exactly one of the skip counters. */
#pragma once

#include <stdatomic.h>

#include "common/util.h"

#define SKIP_COUNTERS(X)                                                                                  \
    X(NOT_IP, "not_ip", "not IP (ARP and the like)")                                                      \
    X(FILTERED, "filtered", "left out by the filter")                                                     \
    X(UNKNOWN_LINK, "unknown_link_type", "unknown link type")                                             \
    X(TRUNCATED, "truncated_header", "cut off before the end of the IP header")                           \
    X(BAD_IP, "bad_ip_header", "invalid IP header")                                                       \
    X(GTP_SIGNALLING, "gtp_signalling", "GTP-U echo, error or end marker")                                \
    X(GTP_NOT_IP, "gtp_not_ip", "GTP-U with no valid IP packet inside")                                   \
    X(GTP_JOINED, "gtp_fragment_joined", "further outer fragment of a GTP-U packet")                      \
    X(GTP_INCOMPLETE, "gtp_fragment_incomplete", "outer fragment of a GTP-U packet that never completed") \
    X(NO_CREDIT, "no_credit", "dropped for want of credit")                                               \
    X(REDIRECTED, "redirected", "answered with the top-up page, or dropped on the way to that")           \
    X(NOT_SENT, "not_sent", "dropped because the other port would not take it")

#define EVENT_COUNTERS(X)                                                                                   \
    X(FLOWS, "flows", "flows")                                                                              \
    X(FLOWS_EVICTED, "flows_evicted", "flows closed early because the table was full")                      \
    X(PACKETS_LIMITED, "packets_limited", "packets past a subscriber's limits, counted with no inspection") \
    X(MEMORY_REFUSALS, "memory_refusals", "times that classification went without memory")                  \
    X(TIME_STEPS_BACK, "time_steps_back", "timestamps that stepped back")                                   \
    X(RADIUS_APPLIED, "radius_applied", "RADIUS accounting requests applied")                               \
    X(RADIUS_STALE, "radius_stale", "RADIUS requests that were repeated or late")                           \
    X(RADIUS_UNTRUSTED, "radius_untrusted", "RADIUS requests from a subscriber or an unknown client")       \
    X(RADIUS_MALFORMED, "radius_malformed", "RADIUS requests that were malformed or cut off")               \
    X(BEARERS_REFUSED, "bearers_refused", "bearers not learnt because the table was full")                  \
    X(PORT_MISSED, "port_missed", "frames that a port dropped before they were read")

enum counter {
#define X(id, name, meaning) COUNTER_##id,
    SKIP_COUNTERS(X) COUNTER_FRAMES,
    EVENT_COUNTERS(X) COUNTER_COUNT
#undef X
};

struct counters {
    uint64_t of[COUNTER_COUNT];
};

/* A copy that one thread renews and others read. */
struct shared_counters {
    _Atomic uint64_t of[COUNTER_COUNT];
};

static inline void counters_share(struct shared_counters *shared, const struct counters *own)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        atomic_store_explicit(&shared->of[i], own->of[i], memory_order_relaxed);
}

static inline void counters_add_shared(struct counters *total, const struct shared_counters *part)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        total->of[i] += part->of[i];
}

static inline void counters_add(struct counters *total, const struct counters *part)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        total->of[i] += part->of[i];
}
