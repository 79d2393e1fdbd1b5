/* Who holds which address, as RADIUS accounting tells it. docs/subscribers.md gives the rules. */
#pragma once

#include "common/hash_index.h"
#include "common/memo.h"
#include "common/pool.h"
#include "sig/radius/accounting.h"

/* A bearer with its addresses. One whose details change is replaced by another. */
struct binding {
    uint32_t first_flow; /* this and the next three are the engine's */
    uint32_t credit_slot;
    uint32_t sync_count;
    uint64_t announced_us;
    bool is_live, is_static;
    uint8_t nsapi;
    uint64_t person; /* a hash of who it is */
    uint64_t rank;   /* the lowest of those that share an address gets the traffic */
    uint64_t credit; /* the id of its credit session, or 0 */
    uint64_t active_us;
    uint64_t since_us;     /* when the session began, on the capture's time */
    uint64_t signalled_us; /* when its latest request was first sent */
    uint64_t session, gateway_name;
    uint32_t timestamp_s;
    struct address gateway;
    struct prefix addresses[SLOT_COUNT];
    struct bearer bearer;
};

static inline struct bearer_key binding_key(const struct binding *binding)
{
    return (struct bearer_key){binding->bearer.ggsn, binding->bearer.charging_id};
}

typedef void binding_hook_fn(void *context, uint32_t binding);

struct subscribers_options {
    uint32_t capacity;
    void *memory; /* for two bindings more than the capacity, or NULL */
    uint64_t idle_us;
    uint8_t default_payment;
    bool never_pauses; /* its indexes start at their full size */
    /* All optional. A replacement is added before the old binding ends, and lookups no longer find one that ends. */
    binding_hook_fn *added, *ended, *swept;
    void *context;
};

struct subscribers {
    struct subscribers_options options;
    struct pool bindings;
    struct hash_index by_address, by_session;
    struct memo history;     /* requests seen and sessions ended */
    uint8_t lengths[2][129]; /* prefix lengths ever used, longest first, then 0: IPv6, then IPv4 */
    uint64_t next_rank;
    uint32_t sweep_at;
};

void subscribers_init(struct subscribers *subscribers, const struct subscribers_options *options);
void subscribers_free(struct subscribers *subscribers);

static inline struct binding *subscribers_at(const struct subscribers *subscribers, uint32_t binding)
{
    return pool_at(&subscribers->bindings, binding);
}

/* The binding that gets this address's traffic, or 0. */
uint32_t subscribers_find(const struct subscribers *subscribers, const struct address *address, bool is_v6,
                          uint64_t clock_us);
/* Of the bearers at this address that have a charging id: `preferred`, which may be NULL, or else the newest, or NULL.
 */
const struct binding *subscribers_newest(const struct subscribers *subscribers, const struct address *address,
                                         const struct bearer_key *preferred);
uint32_t subscribers_find_session(const struct subscribers *subscribers, uint64_t session);
/* Looks at the next few bindings, and ends those that have been idle too long. */
void subscribers_sweep(struct subscribers *subscribers, uint64_t clock_us);

/* The caller sees to it that there is room. */
uint32_t subscribers_add(struct subscribers *subscribers, const struct binding *binding);
void subscribers_end(struct subscribers *subscribers, uint32_t binding);
bool subscribers_is_idle(const struct subscribers *subscribers, const struct binding *binding, uint64_t clock_us);
struct hash_cursor subscribers_holders(const struct prefix *prefix);
/* The next binding that has exactly this prefix, or 0. */
uint32_t subscribers_next_holder(const struct subscribers *subscribers, const struct prefix *prefix,
                                 struct hash_cursor *cursor);

enum accounting_outcome {
    ACCOUNTING_APPLIED,
    ACCOUNTING_STALE,
    ACCOUNTING_REFUSED, /* the table is full */
    ACCOUNTING_IGNORED,
};

enum accounting_outcome subscribers_apply(struct subscribers *subscribers, const struct accounting *request,
                                          uint64_t clock_us, uint64_t time_us);
