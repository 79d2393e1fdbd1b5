/*
 * What one subscriber may cost: open flows, memory, and work a second. Past a limit, their packets that have no flow
 * are counted together, with no inspection. Replay has no link to keep up with, so it waits until a table is half full.
 */
#include "common/clock.h"
#include "dataplane/engine/state.h"

#define SECOND_NS (1000 * SECOND_US)
/* So that a flood is turned away whole, rather than let in a flow at a time. */
#define PENALTY_NS SECOND_NS
#define FLOWS_PER_STRANGER 4

static size_t table_size(const struct footprints *footprints)
{
    return ((size_t)footprints->first_stranger + footprints->stranger_mask + 1) * sizeof *footprints->items;
}

void footprints_init(struct footprints *footprints, uint32_t bindings, const struct flow_settings *limits)
{
    uint32_t strangers = 4096;

    while (strangers < limits->max / FLOWS_PER_STRANGER)
        strangers *= 2;
    *footprints = (struct footprints){
        .first_stranger = bindings + 1, .stranger_mask = strangers - 1, .cost_ns = SECOND_NS / limits->subscriber.rate};
    footprints->burst_ns = footprints->cost_ns * limits->subscriber.flows;
    footprints->items = memory_map(table_size(footprints));
}

void footprints_free(struct footprints *footprints)
{
    memory_unmap(footprints->items, table_size(footprints));
}

/* Addresses with no binding share places, except within an IPv4 pool. An IPv6 subscriber has a whole /64. */
struct footprint *footprint_of(const struct engine *engine, uint32_t binding, const struct address *address)
{
    const struct footprints *footprints = &engine->footprints;

    if (binding)
        return &footprints->items[binding];
    uint64_t hash = address_is_v4(address) ? load_be32(address->bytes + ADDRESS_V4_OFFSET)
                                           : hash_add(engine->hash_keys[0], address->words[0]);
    return &footprints->items[footprints->first_stranger + (hash & footprints->stranger_mask)];
}

static bool is_half_full(const struct heap *heap)
{
    return heap->used > heap->size / 2;
}

static bool has_time_for(const struct engine *engine, struct footprint *footprint)
{
    const struct footprints *footprints = &engine->footprints;
    uint64_t now_ns = engine->clock_us * 1000;

    if (footprint->busy_until_ns > now_ns + footprints->burst_ns)
        return false;
    footprint->busy_until_ns = max_u64(footprint->busy_until_ns, now_ns) + footprints->cost_ns;
    if (footprint->busy_until_ns > now_ns + footprints->burst_ns)
        footprint->busy_until_ns += PENALTY_NS;
    return true;
}

static bool has_memory_for(const struct engine *engine, const struct footprint *footprint)
{
    return !(engine->options.is_live || is_half_full(&engine->classifier.buffers) ||
             is_half_full(&engine->classifier.names)) ||
           footprint->memory <= engine->limits->subscriber.memory;
}

bool footprint_allows_flow(const struct engine *engine, struct footprint *footprint)
{
    bool is_live = engine->options.is_live;

    if ((is_live || engine->flows.used > engine->flows.capacity / 2) &&
        footprint->flows >= engine->limits->subscriber.flows)
        return false;
    return has_memory_for(engine, footprint) && (!is_live || has_time_for(engine, footprint));
}

/* A subscriber cannot be blamed for how much a server sends. */
bool footprint_allows_inspection(const struct engine *engine, const struct flow *flow, unsigned direction)
{
    struct footprint *footprint = footprint_of(engine, flow->binding, &flow->addresses[UP]);

    return has_memory_for(engine, footprint) &&
           (direction == DOWN || !engine->options.is_live || has_time_for(engine, footprint));
}

void footprint_note_memory(const struct engine *engine, const struct flow *flow, size_t before)
{
    size_t after = footprint_memory_now(engine);

    if (after == before)
        return;
    struct footprint *footprint = footprint_of(engine, flow->binding, &flow->addresses[UP]);
    footprint->memory =
        (uint32_t)min_u64(footprint->memory + after - min_u64(before, footprint->memory + after), UINT32_MAX);
}

struct packet footprint_excess(const struct engine *engine, const struct packet *packet, unsigned direction,
                               uint32_t binding)
{
    const struct prefix *prefixes = subscribers_at(&engine->subscribers, binding)->addresses;
    struct packet excess = *packet;
    struct address *own = &excess.addresses[direction];

    if (packet->kind & KIND_V6 && !binding)
        own->words[1] = 0;
    for (size_t slot = 0; slot < SLOT_COUNT && binding; slot++)
        if (prefixes[slot].length && prefix_contains(&prefixes[slot], own))
            *own = prefixes[slot].base;
    excess.addresses[!direction] = (struct address){0};
    excess.ports[0] = excess.ports[1] = 0;
    excess.transport = excess.tcp_flags = 0;
    excess.kind = (packet->kind & KIND_V6) | KIND_EXCESS;
    excess.side = (uint8_t)direction;
    excess.payload_len = 0;
    return excess;
}
