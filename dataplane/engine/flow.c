/* The life of a flow: opening, its binding, its idle timer, closing. */
#include "dataplane/engine/state.h"

#define EVICTION_CANDIDATES 8
#define WHEEL_LINKS offsetof(struct flow, wheel)
#define SIBLING_LINKS offsetof(struct flow, siblings)

static struct links *links_of(const struct engine *engine, uint32_t number, size_t list)
{
    return (struct links *)((uint8_t *)flow_at(engine, number) + list);
}

/* Flow 0 is never used, so its links may be written freely. */
static void list_push(const struct engine *engine, uint32_t *head, uint32_t number, size_t list)
{
    *links_of(engine, number, list) = (struct links){0, *head};
    links_of(engine, *head, list)->previous = number;
    *head = number;
}

static void list_remove(const struct engine *engine, uint32_t *head, uint32_t number, size_t list)
{
    struct links links = *links_of(engine, number, list);

    *(links.previous ? &links_of(engine, links.previous, list)->next : head) = links.next;
    links_of(engine, links.next, list)->previous = links.previous;
}

/* The first tick by whose start the flow has been idle long enough. */
static uint64_t due_tick(const struct engine *engine, const struct flow *flow)
{
    const struct flow_settings *limits = engine->limits;
    uint64_t idle_us = flow->transport != IPPROTO_TCP ? limits->udp_idle
                       : flow_is_closing(flow)        ? limits->close_linger
                                                      : limits->tcp_idle;
    return ((flow->last_us + idle_us) >> TICK_SHIFT) + 1;
}

/* A packet does not move its flow on the wheel. When the slot comes up, the flow is put where it is due by then. */
static void schedule(struct engine *engine, struct flow *flow)
{
    flow->wheel_slot = (uint16_t)(due_tick(engine, flow) % WHEEL_SLOTS);
    list_push(engine, &engine->wheel[flow->wheel_slot], flow_number(engine, flow), WHEEL_LINKS);
}

void flow_reschedule(struct engine *engine, struct flow *flow)
{
    list_remove(engine, &engine->wheel[flow->wheel_slot], flow_number(engine, flow), WHEEL_LINKS);
    schedule(engine, flow);
}

enum cause flow_natural_cause(const struct flow *flow, enum cause otherwise)
{
    if ((flow->state & FLOW_BOTH_FINS) == FLOW_BOTH_FINS)
        return CAUSE_FIN;
    return flow->state & FLOW_RESET ? CAUSE_RST : otherwise;
}

void flow_expire(struct engine *engine, uint64_t tick, uint64_t now_tick)
{
    for (uint32_t number = engine->wheel[tick % WHEEL_SLOTS]; number;) {
        struct flow *flow = flow_at(engine, number);
        number = flow->wheel.next;
        __builtin_prefetch(flow_at(engine, number));
        __builtin_prefetch(&flow_at(engine, number)->wheel);
        if (due_tick(engine, flow) <= now_tick)
            flow_close(engine, flow, flow_natural_cause(flow, CAUSE_IDLE));
        else
            flow_reschedule(engine, flow);
    }
}

static void unbind(struct engine *engine, struct flow *flow)
{
    struct binding *binding = subscribers_at(&engine->subscribers, flow->binding);

    struct footprint *footprint = footprint_of(engine, flow->binding, &flow->addresses[UP]);

    if (!--footprint->flows)
        footprint->memory = 0;
    if (!flow->binding)
        return;
    list_remove(engine, &binding->first_flow, flow_number(engine, flow), SIBLING_LINKS);
    binding->active_us = max_u64(binding->active_us, flow->last_us);
}

static void bind_to(struct engine *engine, struct flow *flow, uint32_t number)
{
    struct binding *binding = subscribers_at(&engine->subscribers, number);

    flow->binding = number;
    footprint_of(engine, number, &flow->addresses[UP])->flows++;
    flow->state &= (uint16_t) ~(FLOW_FROM_RADIUS | FLOW_GATED);
    if (engine->options.credit && !(flow->kind & KIND_MEDIA) &&
        (number ? binding->credit_slot : engine->options.credit->settings->unknown == UNKNOWN_BLOCK))
        flow->state |= FLOW_GATED;
    if (number)
        list_push(engine, &binding->first_flow, flow_number(engine, flow), SIBLING_LINKS);
    if (number && !binding->is_static)
        flow->state |= FLOW_FROM_RADIUS;
}

void flow_prefetch_for_closing(const struct engine *engine, const struct flow *flow)
{
    hash_index_prefetch(&engine->index, flow_hash(engine, flow->addresses, flow->ports, flow->transport));
    __builtin_prefetch(heap_at(&engine->classifier.names, flow->first.label.text));
    __builtin_prefetch(heap_at(&engine->classifier.buffers, flow->inspector));
    __builtin_prefetch(subscribers_at(&engine->subscribers, flow->binding));
}

void flow_close(struct engine *engine, struct flow *flow, enum cause cause)
{
    uint32_t number = flow_number(engine, flow);

    size_t memory = footprint_memory_now(engine);

    flow_prefetch_for_closing(engine, flow);
    visit_end(engine, flow);
    while (flow->first.next)
        meter_retire(engine, flow, CAUSE_TRANSACTION);
    meter_end(engine, flow, &flow->first, cause);
    footprint_note_memory(engine, flow, memory);
    tcp_forget_holes(engine, flow);
    unbind(engine, flow);
    list_remove(engine, &engine->wheel[flow->wheel_slot], number, WHEEL_LINKS);
    hash_index_remove(&engine->index, flow_hash(engine, flow->addresses, flow->ports, flow->transport), number);
    flow->state = 0;
    pool_give(&engine->flows, number);
}

static void evict_one(struct engine *engine)
{
    struct flow *stalest = flow_at(engine, engine->evict_at + 1);

    for (unsigned i = 0; i < EVICTION_CANDIDATES; i++) {
        struct flow *flow = flow_at(engine, engine->evict_at + 1);
        engine->evict_at = (engine->evict_at + 1) % engine->flows.capacity;
        if (due_tick(engine, flow) < due_tick(engine, stalest))
            stalest = flow;
    }
    engine->counters.of[COUNTER_FLOWS_EVICTED]++;
    flow_close(engine, stalest, flow_natural_cause(stalest, CAUSE_EVICTED));
}

/* No two frames of a run share a clock reading and a tie, and none of this depends on the number of workers. */
static uint64_t id_seed_of(const struct engine *engine, const struct packet *packet)
{
    uint64_t seed = address_hash(address_hash(engine->options.id_salt, &packet->addresses[0]), &packet->addresses[1]);

    seed = hash_add(seed, (uint64_t)packet->ports[0] << 48 | (uint64_t)packet->ports[1] << 32 | packet->stamp.tie);
    return hash_add(hash_add(seed, packet->transport), packet->stamp.clock_us);
}

static uint32_t first_binding(const struct engine *engine, const struct packet *packet, unsigned direction)
{
    uint32_t number =
        subscribers_find(&engine->subscribers, &packet->addresses[direction], packet->kind & KIND_V6, engine->clock_us);

    /* Fragments that waited in vain may be older than the address's present holder. */
    if (packet->flags & FLAG_INCOMPLETE_DATAGRAM &&
        packet->stamp.time_us < subscribers_at(&engine->subscribers, number)->since_us)
        return 0;
    return number;
}

static struct flow *create(struct engine *engine, const struct packet *packet, uint32_t hash, unsigned way,
                           uint16_t state, uint32_t binding)
{
    if (engine->flows.used == engine->flows.capacity)
        evict_one(engine);
    uint32_t number = pool_take(&engine->flows);
    struct flow *flow = flow_at(engine, number);

    if (packet->transport == IPPROTO_TCP && !(packet->tcp_flags & TCP_FLAG_SYN))
        state |= FLOW_MIDSTREAM;
    *flow = (struct flow){
        .addresses = {packet->addresses[way], packet->addresses[!way]},
        .ports = {packet->ports[way], packet->ports[!way]},
        .transport = packet->transport,
        .kind = packet->kind,
        .state = state,
        .last_us = engine->clock_us,
        .id_seed = id_seed_of(engine, packet),
        .first.label.flags = state & FLOW_MIDSTREAM ? FLAG_MIDSTREAM : 0,
    };
    flow->first.label.module =
        port_map_get(engine->classifier.ports, flow->transport, flow->ports[flow_turn(flow, TO_CLIENT)]);
    bind_to(engine, flow, binding);
    flow->epoch =
        (uint16_t)(flow_epoch_now(engine, flow) - (!flow->binding && packet->flags & FLAG_INCOMPLETE_DATAGRAM));
    schedule(engine, flow);
    hash_index_insert(&engine->index, hash, number);
    __atomic_store_n(&engine->vault->flows_highest, engine->flows.highest, __ATOMIC_RELAXED);
    engine->counters.of[COUNTER_FLOWS]++;
    return flow;
}

static struct flow *find_excess(struct engine *engine, const struct packet *packet, unsigned direction,
                                uint32_t binding)
{
    struct packet excess = footprint_excess(engine, packet, direction, binding);
    uint32_t hash = flow_hash(engine, excess.addresses, excess.ports, excess.transport);
    struct flow *flow = flow_find(engine, &excess, hash, &direction);

    if (flow && (flow->epoch == flow_epoch_now(engine, flow) || flow_refresh(engine, flow)))
        return flow;
    flow = create(engine, &excess, hash, excess.side, FLOW_LIVE, binding);
    verdict_settle(engine, flow, &flow->first);
    return flow;
}

/* In a flood it is nearly always the one that was used last. */
struct flow *flow_for_excess(struct engine *engine, const struct packet *packet, unsigned direction, uint32_t binding)
{
    struct flow *flow = flow_at(engine, engine->last_excess);

    engine->counters.of[COUNTER_PACKETS_LIMITED] += packet->packets;
    if (flow->state & FLOW_LIVE && flow->kind == ((packet->kind & KIND_V6) | KIND_EXCESS) && flow->binding == binding &&
        flow->epoch == flow_epoch_now(engine, flow) &&
        address_equal(&flow->addresses[UP], &packet->addresses[direction]))
        return flow;
    flow = find_excess(engine, packet, direction, binding);
    engine->last_excess = flow_number(engine, flow);
    return flow;
}

struct flow *flow_open(struct engine *engine, const struct packet *packet, uint32_t hash, unsigned *direction)
{
    uint16_t state = FLOW_LIVE | FLOW_INSPECTING;
    bool is_sided = packet->side != SIDE_UNKNOWN;
    unsigned way = *direction = is_sided ? packet->side : sides_choose(engine, packet, &state);
    uint32_t binding = first_binding(engine, packet, way);

    if (!(packet->kind & KIND_MEDIA) &&
        !footprint_allows_flow(engine, footprint_of(engine, binding, &packet->addresses[way])))
        return flow_for_excess(engine, packet, way, binding);
    if (is_sided)
        sides_choose(engine, packet, &state);
    return create(engine, packet, hash, way, state, binding);
}

/* A flow keeps what is known about it as long as it stays with one person, or had none. */
static bool move_to(struct engine *engine, struct flow *flow, uint32_t number)
{
    const struct binding *old = subscribers_at(&engine->subscribers, flow->binding);
    const struct binding *new = subscribers_at(&engine->subscribers, number);

    if (flow->binding && (!number || (!bearer_same_person(&old->bearer, &new->bearer) &&
                                      (old->is_static || old->session != new->session)))) {
        flow_close(engine, flow, flow_natural_cause(flow, CAUSE_BEARER_END));
        return false;
    }
    if (!flow->binding || old->credit_slot != new->credit_slot ||
        memcmp(&old->bearer, &new->bearer, sizeof old->bearer) != 0) {
        for (struct meter *meter = &flow->first; meter; meter = meter_next(engine, meter)) {
            meter_write(engine, flow, meter, CAUSE_BEARER_CHANGE);
            gate_leave(engine, flow, meter);
        }
    }
    unbind(engine, flow);
    bind_to(engine, flow, number);
    return true;
}

bool flow_refresh(struct engine *engine, struct flow *flow)
{
    uint32_t number =
        subscribers_find(&engine->subscribers, &flow->addresses[UP], flow->kind & KIND_V6, engine->clock_us);

    if (number != flow->binding && !move_to(engine, flow, number))
        return false;
    if (!number && flow->state & FLOW_SIDE_GUESSED &&
        subscribers_find(&engine->subscribers, &flow->addresses[DOWN], flow->kind & KIND_V6, engine->clock_us)) {
        flow_close(engine, flow, CAUSE_BEARER_CHANGE);
        return false;
    }
    verdict_review(engine, flow);
    flow->epoch = flow_epoch_now(engine, flow);
    return true;
}

void flow_leave_binding(void *context, uint32_t binding)
{
    struct engine *engine = context;

    for (uint32_t number; (number = subscribers_at(&engine->subscribers, binding)->first_flow);)
        flow_refresh(engine, flow_at(engine, number));
}
