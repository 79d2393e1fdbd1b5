/* One record for each subscriber, service and period, in place of those of the flows. */
#include "dataplane/engine/state.h"

void aggregates_init(struct aggregates *aggregates, void *memory, uint32_t capacity)
{
    pool_init_in(&aggregates->pool, memory, capacity, sizeof(struct aggregate));
    hash_index_init(&aggregates->index, capacity);
    aggregates->due_us = UINT64_MAX;
}

void aggregates_free(struct aggregates *aggregates)
{
    hash_index_free(&aggregates->index);
    pool_free(&aggregates->pool);
}

void aggregates_write(struct engine *engine, uint64_t until_us)
{
    struct aggregates *aggregates = &engine->aggregates;

    if (until_us < aggregates->due_us)
        return;
    aggregates->due_us = UINT64_MAX;
    for (uint32_t number = 1; number <= aggregates->pool.highest; number++) {
        struct aggregate *aggregate = pool_at(&aggregates->pool, number);
        if (!aggregate->period_end_us)
            continue;
        if (aggregate->period_end_us > until_us) {
            aggregates->due_us = min_u64(aggregates->due_us, aggregate->period_end_us);
            continue;
        }
        aggregate_record(aggregate)->id[0] = aggregate_record(aggregate)->start_us;
        vault_begin_emptying(engine->vault, &aggregate->period_end_us, false);
        memcpy(ring_reserve_wait(engine->records, sizeof aggregate->record), aggregate->record,
               sizeof aggregate->record);
        vault_commit(engine->vault, engine->records);
        aggregate->period_end_us = 0;
        vault_end_emptying(engine->vault);
        hash_index_remove(&aggregates->index, aggregate->hash, number);
        pool_give(&aggregates->pool, number);
    }
}

static struct span owner_of(const struct record *record)
{
    if (record->has_bearer)
        return (struct span){(const uint8_t *)&record->bearer, sizeof record->bearer};
    return (struct span){record->subscriber_ip.bytes, sizeof record->subscriber_ip.bytes};
}

static void merge(struct record *sum, const struct record *part)
{
    /* A sum, so that the id does not depend on the order in which the flows closed. */
    sum->id[1] += part->id[1];
    sum->start_us = min_u64(sum->start_us, part->start_us);
    sum->end_us = max_u64(sum->end_us, part->end_us);
    for (size_t direction = UP; direction <= DOWN; direction++) {
        sum->bytes[direction] += part->bytes[direction];
        sum->packets[direction] += part->packets[direction];
        sum->retransmitted_bytes[direction] += part->retransmitted_bytes[direction];
    }
    sum->events += part->events;
    sum->seconds += part->seconds;
    sum->flags |= part->flags;
    sum->has_subscriber_ip = sum->has_subscriber_ip && address_equal(&sum->subscriber_ip, &part->subscriber_ip);
}

void aggregates_add(struct engine *engine, const struct record *record, uint64_t period_end_us)
{
    struct aggregates *aggregates = &engine->aggregates;
    uint32_t hash =
        (uint32_t)hash_bytes(hash_add(hash_secret() + (uintptr_t)record->service, period_end_us), owner_of(record));
    struct hash_cursor cursor = hash_index_find(hash);
    struct aggregate *aggregate;

    for (uint32_t number; (number = hash_index_next(&aggregates->index, &cursor));) {
        aggregate = pool_at(&aggregates->pool, number);
        if (aggregate->period_end_us == period_end_us && aggregate_record(aggregate)->service == record->service &&
            aggregate_record(aggregate)->settled == record->settled &&
            aggregate_record(aggregate)->is_uncharged == record->is_uncharged &&
            span_equal(owner_of(aggregate_record(aggregate)), owner_of(record))) {
            merge(aggregate_record(aggregate), record);
            return;
        }
    }
    uint32_t number = pool_take(&aggregates->pool);
    aggregate = pool_at(&aggregates->pool, number);
    *aggregate = (struct aggregate){.hash = hash};
    engine->vault->aggregates_highest = aggregates->pool.highest;
    struct record *sum = aggregate_record(aggregate);
    sum->start_us = UINT64_MAX;
    sum->cause = CAUSE_PERIOD;
    sum->service = record->service;
    sum->numbers.service = record->numbers.service;
    sum->settled = record->settled;
    sum->is_uncharged = record->is_uncharged;
    sum->subscriber_ip = record->subscriber_ip;
    sum->has_subscriber_ip = true;
    sum->has_bearer = record->has_bearer;
    if (record->has_bearer)
        sum->bearer = record->bearer;
    merge(sum, record);
    vault_keep_order();
    aggregate->period_end_us = period_end_us;
    hash_index_insert(&aggregates->index, hash, number);
    aggregates->due_us = min_u64(aggregates->due_us, period_end_us);
}
