/* An engine's life, and its clock. */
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

static size_t credit_slots_size(const struct engine *engine)
{
    return (engine->subscribers.bindings.capacity + (size_t)1) * sizeof *engine->credit_slots;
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
    if (!(engine->vault = options->vault))
        vault_init(engine->vault = memory_map(vault_size(settings, 0)), settings, 0);
    pool_init_in(&engine->flows, vault_table(engine->vault, VAULT_FLOWS), settings->flows.max, sizeof(struct flow));
    hash_index_init(&engine->index,
                    options->is_live ? settings->flows.max : min_u32(settings->flows.max, FLOWS_AT_FIRST));
    classifier_init(&engine->classifier, &settings->ports, vault_table(engine->vault, VAULT_NAMES),
                    settings->flows.name_memory, settings->flows.buffer_memory);
    if (!options->is_live)
        memo_start_small(&engine->classifier.memo);
    learn_init(&engine->subscribers, settings,
               (struct subscribers_options){.memory = vault_table(engine->vault, VAULT_BINDINGS),
                                            .never_pauses = options->credit,
                                            .ended = flow_leave_binding,
                                            .swept = options->credit ? remote_note_activity : NULL,
                                            .context = engine});
    subscribers_init(&engine->departed, &(struct subscribers_options){.capacity = DEPARTED_MAX});
    engine->awaits_bypassed = options->is_live;
    aggregates_init(&engine->aggregates, vault_table(engine->vault, VAULT_AGGREGATES),
                    settings->flows.aggregate ? settings->flows.max : 0);
    engine->credit_slots = memory_map(credit_slots_size(engine));
    footprints_init(&engine->footprints, engine->subscribers.bindings.capacity, &settings->flows);
    media_init(&engine->media, options->credit);
    engine_offer_rules(engine, &settings->rules);
    adopt_rules(engine, &settings->rules);
    return engine;
}

void engine_free(struct engine *engine)
{
    rules_free_scratch(engine->scratch);
    aggregates_free(&engine->aggregates);
    memory_unmap(engine->credit_slots, credit_slots_size(engine));
    footprints_free(&engine->footprints);
    media_free(&engine->media);
    subscribers_free(&engine->subscribers);
    classifier_free(&engine->classifier);
    hash_index_free(&engine->index);
    pool_free(&engine->flows);
    subscribers_free(&engine->departed);
    if (!engine->options.vault)
        memory_unmap(engine->vault, engine->vault->offsets[VAULT_END]);
    free(engine);
}

struct vault *engine_vault(const struct engine *engine)
{
    return engine->vault;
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

void engine_run_ticks(struct engine *engine)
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
    bypassed_take_offer(engine);
    if (offered != engine->rules)
        adopt_rules(engine, offered);
}

const struct shared_counters *engine_shared_counters(const struct engine *engine)
{
    return &engine->shared;
}

void engine_advance(struct engine *engine, uint64_t clock_us)
{
    engine_set_clock(engine, clock_us);
    struct counters counters = engine_counters(engine);
    counters_share(&engine->shared, &counters);
    ring_publish(engine->records);
}

void engine_finish(struct engine *engine, uint64_t clock_us, enum cause cause)
{
    engine_set_clock(engine, clock_us);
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
