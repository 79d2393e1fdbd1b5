/* Records for what the kernel's bypass forwarded while no engine ran. */
#include "dataplane/engine/state.h"

void bypassed_note_departure(struct engine *engine, const struct binding *binding, uint64_t end_us)
{
    struct binding departed = *binding;

    departed.is_static = true;
    departed.active_us = end_us;
    if (engine->awaits_bypassed && engine->departed.bindings.used < DEPARTED_MAX)
        subscribers_add(&engine->departed, &departed);
}

struct holder {
    const struct binding *binding;
    bool is_in_doubt;
};

static void consider(struct holder *holder, const struct binding *binding)
{
    if (holder->binding && !bearer_same_person(&holder->binding->bearer, &binding->bearer))
        holder->is_in_doubt = true;
    else if (!holder->binding)
        holder->binding = binding;
}

/* NULL unless exactly one person had the address in that time. */
static const struct binding *holder_of(const struct engine *engine, const struct bypassed *usage)
{
    const struct subscribers *departed = &engine->departed;
    bool is_v4 = address_is_v4(&usage->address);
    uint32_t present = subscribers_find(&engine->subscribers, &usage->address, !is_v4, engine->clock_us);
    struct holder holder = {0};

    if (present && subscribers_at(&engine->subscribers, present)->since_us <= usage->end_us)
        consider(&holder, subscribers_at(&engine->subscribers, present));
    for (const uint8_t *length = departed->lengths[is_v4]; *length; length++) {
        struct prefix prefix = prefix_of(&usage->address, *length);
        struct hash_cursor cursor = subscribers_holders(&prefix);

        for (uint32_t number; (number = subscribers_next_holder(departed, &prefix, &cursor));) {
            const struct binding *binding = subscribers_at(departed, number);

            if (binding->since_us <= usage->end_us && binding->active_us >= usage->start_us)
                consider(&holder, binding);
        }
    }
    return holder.is_in_doubt ? NULL : holder.binding;
}

static void write_usage(struct engine *engine, const struct bypassed *usage)
{
    const struct binding *binding = holder_of(engine, usage);
    struct facts facts = {.module = rules_module_number(MODULE_NONE, 0), .bearer = binding ? &binding->bearer : NULL};
    uint16_t service = rules_match(engine->rules, &facts, engine->scratch, &(bool){false});
    struct record *record = ring_reserve_wait(engine->records, sizeof *record);

    *record = (struct record){
        .id = {usage->id[0], usage->id[1]},
        .start_us = usage->start_us,
        .end_us = usage->end_us,
        .bytes = {usage->bytes[UP], usage->bytes[DOWN]},
        .packets = {usage->packets[UP], usage->packets[DOWN]},
        .subscriber_ip = usage->address,
        .service = service_at(service),
        .module = module_name(MODULE_NONE, 0),
        .numbers.service = service,
        .flags = FLAG_BYPASS,
        .cause = CAUSE_BYPASS,
        .has_subscriber_ip = address_is_set(&usage->address),
        .has_bearer = binding,
    };
    if (binding)
        record->bearer = binding->bearer;
    vault_commit(engine->vault, engine->records);
}

void bypassed_take_offer(struct engine *engine)
{
    const struct bypassed_list *list = atomic_load(&engine->bypassed_offered);

    if (!list)
        return;
    for (size_t i = 0; i < list->count; i++)
        write_usage(engine, &list->items[i]);
    engine->awaits_bypassed = list->count;
    atomic_store(&engine->bypassed_offered, NULL);
}

void engine_offer_bypassed(struct engine *engine, const struct bypassed_list *list)
{
    atomic_store(&engine->bypassed_offered, list);
}

bool engine_has_taken_bypassed(const struct engine *engine)
{
    return !atomic_load(&engine->bypassed_offered);
}
