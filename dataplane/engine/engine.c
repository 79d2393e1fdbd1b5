/* The path of a packet. */
#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "dataplane/engine/intake.h"
#include "dataplane/engine/state.h"

#define CLOSE_AHEAD 4
#define FLOWS_AT_FIRST (1u << 17)

_Static_assert(sizeof(struct flow) == (size_t)3 * CACHE_LINE, "a flow fills three cache lines");
_Static_assert(offsetof(struct flow, first.start_us) == (size_t)2 * CACHE_LINE, "counting touches two of them");

static void adopt_rules(struct engine *engine, const struct rules *rules)
{
    rules_prepare_scratch(rules, &engine->scratch);
    engine->rules = rules;
    engine->epochs[0]++;
    engine->epochs[1]++;
    atomic_store(&engine->rules_in_use, rules);
}

struct engine *engine_create(const struct engine_options *options, struct ring *records)
{
    const struct engine_settings *settings = options->settings;
    struct engine *engine = memory_alloc(sizeof *engine);

    engine->options = *options;
    engine->limits = &settings->flows;
    engine->interim_volume = (uint32_t)settings->flows.interim_volume;
    engine->records = records;
    for (size_t i = 0; i < COUNT_OF(engine->hash_keys); i++)
        engine->hash_keys[i] = hash_random() | 1;
    pool_init(&engine->flows, settings->flows.max, sizeof(struct flow));
    hash_index_init(&engine->index,
                    options->is_live ? settings->flows.max : min_u32(settings->flows.max, FLOWS_AT_FIRST));
    classifier_init(&engine->classifier, &settings->ports, settings->flows.name_memory, settings->flows.buffer_memory);
    learn_init(&engine->subscribers, settings,
               (struct subscribers_options){.never_pauses = options->credit,
                                            .ended = flow_leave_binding,
                                            .swept = options->credit ? remote_note_activity : NULL,
                                            .context = engine});
    aggregates_init(&engine->aggregates, settings->flows.aggregate ? settings->flows.max : 0);
    media_init(&engine->media, options->credit);
    engine_offer_rules(engine, &settings->rules);
    adopt_rules(engine, &settings->rules);
    return engine;
}

void engine_free(struct engine *engine)
{
    rules_free_scratch(engine->scratch);
    aggregates_free(&engine->aggregates);
    media_free(&engine->media);
    subscribers_free(&engine->subscribers);
    classifier_free(&engine->classifier);
    hash_index_free(&engine->index);
    pool_free(&engine->flows);
    free(engine);
}

void engine_offer_rules(struct engine *engine, const struct rules *rules)
{
    atomic_store(&engine->rules_offered, rules);
}

const struct rules *engine_rules_in_use(const struct engine *engine)
{
    return atomic_load(&engine->rules_in_use);
}

struct counters engine_counters(const struct engine *engine)
{
    struct counters counters = engine->counters;
    counters.of[COUNTER_MEMORY_REFUSALS] = engine->classifier.names.refusals + engine->classifier.buffers.refusals;
    return counters;
}

static void run_ticks(struct engine *engine)
{
    const struct flow_settings *limits = engine->limits;
    const struct rules *offered = atomic_load(&engine->rules_offered);
    uint64_t now_tick = engine->clock_us >> TICK_SHIFT;
    /* By then every flow that was active in a period has sent another packet or gone idle. */
    uint64_t aggregate_delay_us = max_u64(limits->tcp_idle, limits->udp_idle) + SECOND_US;

    for (uint64_t tick = engine->tick; tick <= now_tick && tick < engine->tick + WHEEL_SLOTS && engine->flows.used;
         tick++)
        flow_expire(engine, tick, now_tick);
    engine->tick = now_tick + 1;
    subscribers_sweep(&engine->subscribers, engine->clock_us);
    if (engine->clock_us > aggregate_delay_us)
        aggregates_write(engine, engine->clock_us - aggregate_delay_us);
    if (offered != engine->rules)
        adopt_rules(engine, offered);
}

static inline void set_clock(struct engine *engine, uint64_t clock_us)
{
    engine->clock_us = clock_us;
    if (UNLIKELY(clock_us >> TICK_SHIFT >= engine->tick))
        run_ticks(engine);
}

void engine_advance(struct engine *engine, uint64_t clock_us)
{
    set_clock(engine, clock_us);
    ring_publish(engine->records);
}

void engine_finish(struct engine *engine, uint64_t clock_us, enum cause cause)
{
    set_clock(engine, clock_us);
    for (uint32_t number = 1; number <= engine->flows.highest; number++) {
        struct flow *flow = flow_at(engine, number);
        if (number + CLOSE_AHEAD <= engine->flows.highest)
            flow_prefetch_for_closing(engine, flow + CLOSE_AHEAD);
        if (flow->state & FLOW_LIVE)
            flow_close(engine, flow, flow_natural_cause(flow, cause));
    }
    aggregates_write(engine, UINT64_MAX);
    ring_publish(engine->records);
}

static inline struct flow *admit(struct engine *engine, const struct packet *packet, uint32_t hash, unsigned *direction)
{
    struct flow *flow = flow_find(engine, packet, hash, direction);

    if (UNLIKELY(flow && flow->epoch != flow_epoch_now(engine, flow)) && !flow_refresh(engine, flow))
        flow = NULL;
    if (UNLIKELY(flow && packet->tcp_flags & TCP_FLAG_SYN) && tcp_starts_anew(flow, packet, *direction)) {
        flow_close(engine, flow, flow_natural_cause(flow, CAUSE_PORT_REUSED));
        flow = NULL;
    }
    return LIKELY(flow) ? flow : flow_open(engine, packet, hash, direction);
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

static inline void count_packet(struct engine *engine, const struct packet *packet, uint32_t hash)
{
    unsigned direction = UP;

    set_clock(engine, packet->stamp.clock_us);
    if (packet->transport == IPPROTO_UDP)
        learn_from(engine, packet);
    if (UNLIKELY(packet->observe_only)) {
        if (packet->fate)
            gate_fragment(engine, packet);
        return;
    }
    struct packet media;
    if (UNLIKELY(engine->media.pool.used) && packet->transport == IPPROTO_UDP && media_admits(engine, packet, hash)) {
        media = *packet;
        media.kind |= KIND_MEDIA;
        packet = &media;
    }
    struct flow *flow = admit(engine, packet, hash, &direction);
    struct charge charge = {packet->stamp.time_us, packet->bytes,     packet->packets, 0,
                            packet->flags,         (uint8_t)direction};

    flow->last_us = engine->clock_us;
    if (flow->state & FLOW_GATED) {
        gate_packet(engine, flow, packet, &charge);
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

/* What a packet will need beyond its flow's first two lines, if it is one for the module. */
static inline void prefetch_inspection(const struct engine *engine, const struct flow *flow,
                                       const struct packet *packet)
{
    const struct heap *buffers = &engine->classifier.buffers;

    if (flow->state & FLOW_INSPECTING && packet->payload_len) {
        __builtin_prefetch(&flow->first.label, 1);
        __builtin_prefetch(heap_at(buffers, flow->inspector), 1);
    }
    if (flow->holes)
        __builtin_prefetch(heap_at(buffers, flow->holes), 1);
}

/* Each stage asks for the memory that the next one reads. */
void engine_process(struct engine *engine, const struct packet *packets, size_t count)
{
    const struct flow *likely[INTAKE_BURST];
    uint32_t hashes[INTAKE_BURST];

    for (size_t i = 0; i < count; i++) {
        hashes[i] = flow_hash(engine, packets[i].addresses, packets[i].ports);
        hash_index_prefetch(&engine->index, hashes[i]);
    }
    for (size_t i = 0; i < count; i++) {
        struct hash_cursor cursor = hash_index_find(hashes[i]);
        likely[i] = flow_at(engine, hash_index_next(&engine->index, &cursor));
        __builtin_prefetch(likely[i], 1);
        __builtin_prefetch(&likely[i]->first, 1);
    }
    for (size_t i = 0; i < count; i++)
        prefetch_inspection(engine, likely[i], &packets[i]);
    for (size_t i = 0; i < count; i++)
        count_packet(engine, &packets[i], hashes[i]);
    ring_publish(engine->records);
}
