/* Who holds which address. docs/subscribers.md gives the rules. */
#pragma once

#include "common/hash_index.h"
#include "common/pool.h"
#include "dataplane/engine/counters.h"
#include "dataplane/engine/packet.h"
#include "dataplane/engine/settings.h"

/* A bearer with its addresses. One whose details change is replaced by another. */
struct binding {
    uint32_t first_flow;
    bool is_live, is_static;
    uint8_t nsapi;
    uint64_t person; /* a hash of who it is */
    uint64_t rank;   /* the lowest of those that share an address gets the traffic */
    uint64_t active_us;
    uint64_t since_us;     /* when the session began, on the capture's time */
    uint64_t signalled_us; /* when its latest request was first sent */
    uint64_t session, gateway_name;
    uint32_t timestamp_s;
    struct address gateway;
    struct prefix addresses[SLOT_COUNT];
    struct bearer bearer;
};

/* Called for a binding that lookups no longer find, to take its flows off it. */
typedef void binding_ended_fn(void *context, uint32_t binding);

struct subscribers {
    const struct engine_settings *settings;
    struct pool bindings;
    struct hash_index by_address, by_session;
    struct memo history;     /* requests seen and sessions ended */
    uint8_t lengths[2][129]; /* prefix lengths ever used, longest first, then 0: IPv6, then IPv4 */
    uint64_t next_rank;
    uint64_t idle_us;
    uint32_t sweep_at;
    binding_ended_fn *ended;
    void *context;
};

void subscribers_init(struct subscribers *subscribers, const struct engine_settings *settings, binding_ended_fn *ended,
                      void *context);
void subscribers_free(struct subscribers *subscribers);

static inline struct binding *subscribers_at(const struct subscribers *subscribers, uint32_t binding)
{
    return pool_at(&subscribers->bindings, binding);
}

/* The binding that gets this address's traffic, or 0. `kind` is the packet's. */
uint32_t subscribers_find(const struct subscribers *subscribers, const struct address *address, uint8_t kind,
                          uint64_t clock_us);
/* Forgets some of the bindings that have been idle too long. */
void subscribers_sweep(struct subscribers *subscribers, uint64_t clock_us);

/* For accounting.c. */
uint32_t subscribers_add(struct subscribers *subscribers, const struct binding *binding);
void subscribers_end(struct subscribers *subscribers, uint32_t binding);
uint32_t subscribers_find_session(const struct subscribers *subscribers, uint64_t session);
bool subscribers_is_idle(const struct subscribers *subscribers, const struct binding *binding, uint64_t clock_us);
struct hash_cursor subscribers_holders(const struct prefix *prefix);
/* The next binding that has exactly this prefix, or 0. */
uint32_t subscribers_next_holder(const struct subscribers *subscribers, const struct prefix *prefix,
                                 struct hash_cursor *cursor);

/* These return the counter that says what became of the request. */
enum counter subscribers_apply(struct subscribers *subscribers, const struct accounting *request,
                               const struct stamp *stamp);
/* For a packet that subscribers_may_learn_from(). COUNTER_COUNT when it is no accounting request. */
enum counter subscribers_learn(struct subscribers *subscribers, const struct packet *packet);

/* Only captures are believed: on a live link, whatever passes is on the subscriber path. */
static inline bool subscribers_may_learn_from(const struct subscribers *subscribers, const struct packet *packet)
{
    return packet->transport == IPPROTO_UDP && packet->side == SIDE_UNKNOWN &&
           (packet->ports[1] == subscribers->settings->radius.port || packet->ports[1] == RADIUS_OLD_ACCOUNTING_PORT);
}
