/* The path of a packet. Each stage asks for the memory that the next one reads. */
#include "dataplane/engine/intake.h"
#include "dataplane/engine/learn.h"
#include "dataplane/engine/state.h"

/* A flow in any of these states needs more than its counts and sequence numbers kept up. */
#define FLOW_UNUSUAL (FLOW_TIMED | FLOW_RESET | FLOW_BOTH_FINS)
/* In packets. */
#define STAGE_LEAD ((size_t)8)
#define PAYLOAD_PREFETCHED 384
#define TCP_UNUSUAL (TCP_FLAG_SYN | TCP_FLAG_FIN | TCP_FLAG_RST)

static struct flow *admit(struct engine *engine, const struct packet *packet, uint32_t hash, unsigned *direction)
{
    struct flow *flow = flow_find(engine, packet, hash, direction);

    if (UNLIKELY(flow && flow->epoch != flow_epoch_now(engine, flow)) && !flow_refresh(engine, flow))
        flow = NULL;
    if (UNLIKELY(flow && packet->tcp_flags & TCP_FLAG_SYN) && tcp_starts_anew(flow, packet, *direction)) {
        flow_close(engine, flow, flow_natural_cause(flow, CAUSE_PORT_REUSED));
        flow = NULL;
    }
    if (!flow)
        return flow_open(engine, packet, hash, direction);
    if (!flow_wants(flow, packet, *direction) || LIKELY(footprint_allows_inspection(engine, flow, *direction)))
        return flow;
    uint32_t binding = flow->binding;
    flow_close(engine, flow, CAUSE_EVICTED);
    return flow_for_excess(engine, packet, *direction, binding);
}

static void learn_from(struct engine *engine, const struct packet *packet)
{
    if (learn_is_possible(engine->options.settings, packet)) {
        enum counter outcome = learn_from_capture(&engine->subscribers, engine->options.settings, packet);

        if (outcome != COUNTER_COUNT && !packet->observe_only)
            engine->counters.of[outcome]++;
        if (outcome == COUNTER_RADIUS_APPLIED)
            engine->epochs[0]++;
    }
    if (engine_may_learn_names_from(packet))
        verdict_learn_names(engine, packet);
}

static inline bool passes_gate(const struct engine *engine, const struct flow *flow, const struct meter *meter,
                               uint32_t bytes, unsigned direction)
{
    unsigned steady = meter == &flow->first ? flow->state >> FLOW_STEADY_SHIFT : 0;

    return steady == STEADY_UNMETERED ||
           (steady && credit_take_quickly(&engine->options.credit->slots[engine->credit_slots[flow->binding]],
                                          steady - 1, bytes, direction, engine->clock_us));
}

static inline bool is_ordinary(const struct flow *flow, const struct packet *packet)
{
    return (flow->state & (FLOW_LIVE | FLOW_UNUSUAL)) == FLOW_LIVE &&
           !(packet->flags | packet->observe_only | packet->was_gated);
}

/* False, with nothing counted, when a record is due or the quota needs a closer look. */
static inline __attribute__((always_inline)) bool count_steadily(struct engine *engine, struct flow *flow,
                                                                 const struct packet *packet, unsigned direction)
{
    bool is_acknowledgement = packet->transport == IPPROTO_TCP && !packet->payload_len;
    struct meter *meter = meter_at(engine, flow, flow->target[direction ^ is_acknowledgement]);
    if (engine->clock_us >= meter->cut_at_us || packet->stamp.time_us < meter->end_us ||
        meter->bytes[UP] + meter->bytes[DOWN] + packet->bytes >= engine->interim_volume ||
        (flow->state & FLOW_GATED && !passes_gate(engine, flow, meter, packet->bytes, direction)))
        return false;
    if (packet->fate)
        vault_note_unsent(engine->vault, direction, flow_number(engine, flow), packet->bytes);
    flow->last_us = engine->clock_us;
    flow->next_seq[direction] += packet->transport == IPPROTO_TCP ? packet->payload_len : 0;
    meter->bytes[direction] += packet->bytes;
    meter->packets[direction] += packet->packets;
    meter->end_us = packet->stamp.time_us;
    return true;
}

static __attribute__((noinline)) void count_packet(struct engine *engine, const struct packet *packet, uint32_t hash)
{
    unsigned direction = UP;
    struct packet media;

    if (packet->transport == IPPROTO_UDP)
        learn_from(engine, packet);
    if (UNLIKELY(packet->observe_only)) {
        if (packet->fate)
            gate_fragment(engine, packet);
        return;
    }
    if (UNLIKELY(engine->media.pool.used) && packet->transport == IPPROTO_UDP && media_admits(engine, packet, hash)) {
        media = *packet;
        media.kind |= KIND_MEDIA;
        packet = &media;
    }
    struct flow *flow = admit(engine, packet, hash, &direction);
    if (flow->kind & KIND_EXCESS && is_ordinary(flow, packet) && count_steadily(engine, flow, packet, direction))
        return;
    struct charge charge = {packet->stamp.time_us, packet->bytes,     packet->packets, 0,
                            packet->flags,         (uint8_t)direction};

    flow->last_us = engine->clock_us;
    if (packet->fate)
        vault_note_unsent(engine->vault, direction, flow_number(engine, flow), packet->bytes);
    if (flow->state & FLOW_GATED) {
        gate_packet(engine, flow, packet, &charge);
        if (packet->fate && packet->fate->kind != FATE_PASS)
            engine->vault->unsent_count[direction]--;
        return;
    }
    if (flow_is_tcp(flow))
        charge.retransmitted = tcp_follow(engine, flow, packet, direction);
    if (flow_wants(flow, packet, direction)) {
        visit_packet(engine, flow, packet, &charge);
        return;
    }
    if (UNLIKELY(flow->state & (FLOW_BOTH_FINS | FLOW_RESET)) && flow->inspector)
        visit_catch_up(engine, flow);
    meter_count(engine, flow, meter_for(engine, flow, packet, direction), &charge);
}

static inline bool is_next_in_line(const struct engine *engine, const struct flow *flow, const struct packet *packet,
                                   unsigned direction)
{
    if (packet->transport != IPPROTO_TCP)
        return !engine->media.pool.used && !engine_may_learn_names_from(packet) &&
               !learn_is_possible(engine->options.settings, packet);
    return !(packet->tcp_flags & TCP_UNUSUAL) && (!packet->payload_len || (packet->seq == flow->next_seq[direction] &&
                                                                           flow->state & FLOW_SEQ_KNOWN << direction));
}

/* Does what count_packet() would for the ordinary packet of a known flow. For any other it does nothing, and is false.
 */
static inline bool count_quickly(struct engine *engine, struct flow *flow, const struct packet *packet)
{
    unsigned direction;

    if (!flow_has(flow, packet, &direction) || !is_ordinary(flow, packet) ||
        flow->epoch != flow_epoch_now(engine, flow) || !is_next_in_line(engine, flow, packet, direction) ||
        flow_wants(flow, packet, direction))
        return false;
    return count_steadily(engine, flow, packet, direction);
}

/* What a packet will need beyond its flow. */
static inline void prefetch_beyond(const struct engine *engine, const struct flow *flow, const struct packet *packet)
{
    const struct heap *buffers = &engine->classifier.buffers;

    if (flow->state & FLOW_GATED)
        __builtin_prefetch(&engine->credit_slots[flow->binding]);
    /* The ports nearly always tell the direction. */
    if (flow_wants(flow, packet, flow->ports[UP] != packet->ports[0])) {
        __builtin_prefetch(&flow->first.label, 1);
        __builtin_prefetch(heap_at(buffers, flow->inspector), 1);
        __builtin_prefetch(footprint_of(engine, flow->binding, &flow->addresses[UP]), 1);
        for (size_t at = 0; at < min_size(packet->payload_len, PAYLOAD_PREFETCHED); at += CACHE_LINE)
            __builtin_prefetch(packet->ip.data + packet->payload_at + at);
    }
    if (flow->holes)
        __builtin_prefetch(heap_at(buffers, flow->holes), 1);
}

/* The stages run side by side, since a processor drops prefetches when too many are asked for at once. */
// NOLINTBEGIN(clang-analyzer-core.*): it cannot see that each stage follows the one before
void engine_process(struct engine *engine, const struct packet *packets, size_t count)
{
    struct flow *likely[INTAKE_BURST];
    uint32_t hashes[INTAKE_BURST];

    for (size_t at = 0; at < count + 4 * STAGE_LEAD; at++) {
        size_t i = at;

        if (i < count) {
            hashes[i] = flow_hash(engine, packets[i].addresses, packets[i].ports, packets[i].transport);
            hash_index_prefetch(&engine->index, hashes[i]);
        }
        if ((i -= STAGE_LEAD) < count) {
            struct hash_cursor cursor = hash_index_find(hashes[i]);

            likely[i] = flow_at(engine, hash_index_next(&engine->index, &cursor));
            __builtin_prefetch(likely[i], 1);
            __builtin_prefetch(&likely[i]->first, 1);
        }
        if ((i -= STAGE_LEAD) < count)
            prefetch_beyond(engine, likely[i], &packets[i]);
        if ((i -= STAGE_LEAD) < count && likely[i]->state & FLOW_GATED) {
            const struct credit_slot *slot = &engine->options.credit->slots[engine->credit_slots[likely[i]->binding]];

            __builtin_prefetch(slot, 1);
            __builtin_prefetch(slot->quotas, 1);
        }
        if ((i -= STAGE_LEAD) < count) {
            engine_set_clock(engine, packets[i].stamp.clock_us);
            if (!count_quickly(engine, likely[i], &packets[i]))
                count_packet(engine, &packets[i], hashes[i]);
        }
    }
    ring_publish(engine->records);
}
// NOLINTEND(clang-analyzer-core.*)
