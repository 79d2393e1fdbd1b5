/*
 * Forwarding under credit control. The engine must decide, and so count, before a frame is sent. A counted frame is
 * therefore never dropped: while the other port will not take it, nothing more is read.
 */
#pragma once

#include "dataplane/dpdk/lane.h"

struct rte_mbuf;

struct turnstile *turnstile_create(struct lane *lane);
void turnstile_free(struct turnstile *turnstile);

/* Before each round: takes orders, offers waiting frames again and sends what is left. Nonzero when it was busy. */
unsigned turnstile_tend(struct turnstile *turnstile, uint64_t now_us);
/* Whether frames from this side must stay unread. */
bool turnstile_is_jammed(const struct turnstile *turnstile, size_t side);
/* Takes over at most INTAKE_BURST frames. */
void turnstile_offer(struct turnstile *turnstile, size_t side, struct rte_mbuf **mbufs, size_t count, uint64_t now_us);
