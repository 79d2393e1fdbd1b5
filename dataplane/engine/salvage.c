#include "dataplane/engine/salvage.h"

#include <stdlib.h>

#include "dataplane/engine/state.h"

#define TRANSACTIONS_MAX 1024

static size_t capacity_of(const struct vault *vault, enum vault_table table, size_t item_size)
{
    return vault_table_size(vault, table) / item_size;
}

bool salvage_is_sound(const struct salvage *salvage)
{
    const struct vault *vault = salvage->vault;
    size_t ring_size = vault->ring.size;

    for (size_t table = 0; table < VAULT_END; table++)
        if (vault->offsets[table] < sizeof *vault || vault->offsets[table] >= vault->offsets[table + 1])
            return false;
    return vault->offsets[VAULT_END] == salvage->size && ring_size && !(ring_size & (ring_size - 1)) &&
           ring_size <= vault_table_size(vault, VAULT_RING) && vault->emptying <= salvage->size - sizeof(uint64_t) &&
           vault->flows_highest < capacity_of(vault, VAULT_FLOWS, sizeof(struct flow)) &&
           vault->moving_flow <= vault->flows_highest &&
           vault->aggregates_highest < capacity_of(vault, VAULT_AGGREGATES, sizeof(struct aggregate));
}

/* NULL for no block, or one that is out of bounds. */
static void *block_in(const struct vault *vault, uint32_t block, size_t size)
{
    size_t offset = (size_t)block * HEAP_GRAIN;

    return block && offset + size <= vault_table_size(vault, VAULT_NAMES)
               ? (uint8_t *)vault_table(vault, VAULT_NAMES) + offset
               : NULL;
}

static struct flow *flow_in(const struct vault *vault, uint32_t number)
{
    return (struct flow *)vault_table(vault, VAULT_FLOWS) + number;
}

static struct aggregate *aggregate_in(const struct vault *vault, uint32_t number)
{
    return (struct aggregate *)vault_table(vault, VAULT_AGGREGATES) + number;
}

static uint32_t binding_of(const struct vault *vault, const struct flow *flow)
{
    return flow->binding < capacity_of(vault, VAULT_BINDINGS, sizeof(struct binding)) ? flow->binding : 0;
}

/* The quota of bytes that the meter drew on, or NULL. */
static struct quota *quota_of(const struct salvage *salvage, const struct flow *flow, const struct meter *meter)
{
    const struct binding *binding =
        (struct binding *)vault_table(salvage->vault, VAULT_BINDINGS) + binding_of(salvage->vault, flow);
    const struct credit_table *table = salvage->credit;

    if (!table || !binding->credit || binding->credit_slot >= table->count ||
        table->slots[binding->credit_slot].id != binding->credit || meter->label.quota - 1u >= SLOT_QUOTAS)
        return NULL;
    struct quota *quota = &table->slots[binding->credit_slot].quotas[meter->label.quota - 1];
    return quota->unit == MODE_VOLUME ? quota : NULL;
}

/* It may have been sent after all, and is then given away. */
static void take_back(const struct salvage *salvage, unsigned direction, struct unsent packet)
{
    struct flow *flow = flow_in(salvage->vault, packet.flow <= salvage->vault->flows_highest ? packet.flow : 0);
    struct meter *meter = block_in(salvage->vault, flow->target[direction], sizeof *meter);

    meter = meter && meter->cut_at_us && meter->bytes[direction] >= packet.bytes ? meter : &flow->first;
    if (!(flow->state & FLOW_LIVE) || !meter->cut_at_us || meter->bytes[direction] < packet.bytes ||
        !meter->packets[direction])
        return;
    meter->bytes[direction] -= packet.bytes;
    meter->packets[direction]--;
    meter->retransmitted[direction] = min_u32(meter->retransmitted[direction], meter->bytes[direction]);
    struct quota *quota = quota_of(salvage, flow, meter);
    if (quota && meter->label.flags & LABEL_ONLINE)
        quota->used[direction] -= min_u64(packet.bytes, quota->used[direction]);
}

/* The numbers stay the dead process's, so that this can be done again. */
static void point_anew(const struct salvage *salvage, struct record *record)
{
    record->service = service_at(salvage->service(salvage->context, record->numbers.service));
    record->module =
        record->cause == CAUSE_PERIOD ? NULL : module_name(record->numbers.module % MODULE_COUNT, record->transport);
    record->app = app_name(record->numbers.app);
}

void salvage_repair(const struct salvage *salvage)
{
    struct vault *vault = salvage->vault;
    struct ring *ring = &vault->ring;
    const struct meter *moved = block_in(vault, vault->moving_block, sizeof *moved);

    if (vault->emptying && vault->committed != vault->committed_before)
        memset((uint8_t *)vault + vault->emptying, 0, sizeof(uint64_t));
    vault_end_emptying(vault);
    if (vault->moving_flow && moved)
        flow_in(vault, vault->moving_flow)->first = *moved;
    vault_keep_order();
    vault->moving_flow = 0;
    for (unsigned direction = UP; direction <= DOWN; direction++)
        while (vault->unsent_count[direction])
            take_back(salvage, direction, vault->unsent[direction][--vault->unsent_count[direction] % UNSENT_MAX]);
    ring->bytes = vault_table(vault, VAULT_RING);
    ring->published = ring->write_at = vault->committed;
    ring->published_seen = ring->read_at = ring->released_seen = ring->released;
    for (struct record *record; (record = ring_next(ring));)
        point_anew(salvage, record);
    ring->read_at = ring->released;
}

/* Lets the helper see the vault's bearers and names in place of its own, or the reverse. */
static void swap_tables(struct engine *helper, uint8_t **bindings, uint8_t **names)
{
    uint8_t *own[] = {helper->subscribers.bindings.items, helper->classifier.names.base};

    helper->subscribers.bindings.items = *bindings;
    helper->classifier.names.base = *names;
    *bindings = own[0];
    *names = own[1];
}

/* On copies, with whatever points out of bounds left out. */
static void describe(const struct salvage *salvage, struct engine *helper, struct flow flow, struct meter meter,
                     struct record *record)
{
    struct label *label = &meter.label;
    uint16_t their_service = meter.service;

    flow.binding = binding_of(salvage->vault, &flow);
    label->module %= MODULE_COUNT;
    if (label->method_len > METHOD_MAX || label->url_len > URL_MAX ||
        !block_in(salvage->vault, label->text, label_text_len(label)))
        label->text = label->url_len = label->method_len = label->host_len = 0;
    meter.service =
        meter.service ? salvage->service(salvage->context, meter.service) : meter_guess_service(helper, &flow, &meter);
    /* An event is debited only when its record is written. */
    if (meter_has_event(&meter))
        label->flags &= (uint16_t)~LABEL_ONLINE;
    meter_describe(helper, &flow, &meter, record);
    meter_describe_names(helper, &meter, record);
    record->cause = CAUSE_CRASH;
    record->numbers.service = their_service ? their_service : salvage->number(salvage->context, meter.service);
}

typedef void meter_visit_fn(struct flow *flow, struct meter *meter, struct record *record, void *context);

static void each_meter(const struct salvage *salvage, struct engine *helper, meter_visit_fn *visit, void *context)
{
    const struct vault *vault = salvage->vault;
    uint8_t *bindings = vault_table(vault, VAULT_BINDINGS);
    uint8_t *names = vault_table(vault, VAULT_NAMES);
    struct record *record = memory_alloc(sizeof *record + METHOD_MAX + HOST_MAX + URL_MAX);

    swap_tables(helper, &bindings, &names);
    for (uint32_t number = 1; number <= vault->flows_highest; number++) {
        struct flow *flow = flow_in(vault, number);
        struct meter *meter = flow->state & FLOW_LIVE ? &flow->first : NULL;

        for (unsigned i = 0; meter && i < TRANSACTIONS_MAX; i++, meter = block_in(vault, meter->next, sizeof *meter)) {
            if (!meter->cut_at_us || !(meter->bytes[UP] | meter->bytes[DOWN]))
                continue;
            describe(salvage, helper, *flow, *meter, record);
            visit(flow, meter, record, context);
        }
    }
    swap_tables(helper, &bindings, &names);
    free(record);
}

struct draining {
    const struct salvage *salvage;
    uint64_t count;
};

static void move_to_ring(struct draining *draining, const struct record *record, uint64_t *word)
{
    struct vault *vault = draining->salvage->vault;
    size_t len = sizeof *record + record_text_len(record);

    vault_begin_emptying(vault, word, false);
    memcpy(ring_reserve_wait(&vault->ring, len), record, len);
    vault_commit(vault, &vault->ring);
    *word = 0;
    vault_end_emptying(vault);
    ring_publish(&vault->ring);
    draining->count++;
}

/* Bytes that were set aside before a verdict become usage of their quota now, or it could be spent a second time. */
static void drain_meter(struct flow *flow, struct meter *meter, struct record *record, void *context)
{
    struct draining *draining = context;
    struct quota *quota = meter->service ? NULL : quota_of(draining->salvage, flow, meter);
    const struct service *service = record->service;
    bool pays = quota && quota->state != QUOTA_OFFLINE && service && service->mode == MODE_VOLUME &&
                service->rating_group == quota->rating_group;

    record->id[1] = meter_next_id(flow);
    record->settled |= pays;
    move_to_ring(draining, record, &meter->cut_at_us);
    for (size_t direction = UP; pays && direction <= DOWN; direction++)
        quota->used[direction] +=
            meter->bytes[direction] - (service->free_retransmissions ? meter->retransmitted[direction] : 0);
}

uint64_t salvage_drain(const struct salvage *salvage, struct engine *helper)
{
    struct draining draining = {salvage, 0};

    each_meter(salvage, helper, drain_meter, &draining);
    for (uint32_t number = 1; number <= salvage->vault->aggregates_highest; number++) {
        struct aggregate *aggregate = aggregate_in(salvage->vault, number);
        struct record *record = aggregate_record(aggregate);

        if (!aggregate->period_end_us || !(record->bytes[UP] | record->bytes[DOWN]))
            continue;
        point_anew(salvage, record);
        record->id[0] = record->start_us;
        move_to_ring(&draining, record, &aggregate->period_end_us);
    }
    return draining.count;
}

struct peeking {
    void (*visit)(void *context, const struct record *record);
    void *context;
};

static void peek_at_meter(struct flow *flow UNUSED, struct meter *meter UNUSED, struct record *record, void *context)
{
    const struct peeking *peeking = context;

    peeking->visit(peeking->context, record);
}

void salvage_peek(const struct salvage *salvage, struct engine *helper, void (*visit)(void *, const struct record *),
                  void *context)
{
    each_meter(salvage, helper, peek_at_meter, &(struct peeking){visit, context});
    for (uint32_t number = 1; number <= salvage->vault->aggregates_highest; number++) {
        struct aggregate copy = *aggregate_in(salvage->vault, number);

        point_anew(salvage, aggregate_record(&copy));
        if (copy.period_end_us)
            visit(context, aggregate_record(&copy));
    }
}
