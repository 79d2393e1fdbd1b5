/* Bindings that control decides. */
#include "dataplane/engine/state.h"

/* Control ends a binding that is idle, so it must hear of traffic well before then. */
#define NOTICES_PER_IDLE_TIME 4

static void bind_remotely(struct engine *engine, const struct binding *details)
{
    struct subscribers *subscribers = &engine->subscribers;
    uint32_t old = subscribers_find_session(subscribers, details->session);

    if (!old && subscribers->bindings.used + 1 >= subscribers->bindings.capacity) {
        engine->counters.of[COUNTER_BEARERS_REFUSED]++;
        return;
    }
    struct binding *binding = subscribers_at(subscribers, subscribers_add(subscribers, details));
    engine->credit_slots[pool_number(&subscribers->bindings, binding)] = binding->credit_slot;
    binding->sync_count = engine->sync_count;
    binding->announced_us = engine->clock_us;
    if (old)
        subscribers_end(subscribers, old);
    engine->epochs[0]++;
}

static void end_unconfirmed(struct engine *engine)
{
    for (uint32_t number = 1; number <= engine->subscribers.bindings.highest; number++) {
        const struct binding *binding = subscribers_at(&engine->subscribers, number);
        if (binding->is_live && !binding->is_static && binding->sync_count != engine->sync_count)
            subscribers_end(&engine->subscribers, number);
    }
}

void engine_obey(struct engine *engine, const struct link_message *message)
{
    uint32_t number = message->kind == LINK_UNBIND ? subscribers_find_session(&engine->subscribers, message->id) : 0;

    if (message->kind == LINK_HELLO)
        engine->sync_count++;
    else if (message->kind == LINK_BIND)
        bind_remotely(engine, &message->binding);
    else if (message->kind == LINK_SYNCED)
        end_unconfirmed(engine);
    else if (message->kind == LINK_MEDIA)
        media_obey(engine, &message->media);
    else if (message->kind == LINK_NO_MEDIA)
        media_forget_all(engine);
    else if (message->kind == LINK_DEPARTED)
        bypassed_note_departure(engine, &message->binding, message->id);
    if (!number)
        return;
    bypassed_note_departure(engine, subscribers_at(&engine->subscribers, number), UINT64_MAX);
    subscribers_end(&engine->subscribers, number);
}

void remote_note_activity(void *context, uint32_t number)
{
    struct engine *engine = context;
    struct binding *binding = subscribers_at(&engine->subscribers, number);

    if ((!binding->first_flow && binding->active_us <= binding->announced_us) ||
        engine->clock_us - binding->announced_us < engine->options.settings->subscribers.idle / NOTICES_PER_IDLE_TIME)
        return;
    binding->announced_us = engine->clock_us;
    mailbox_post(&engine->options.credit->active_sessions, (union letter){.number = binding->session}, SIZE_MAX);
}
