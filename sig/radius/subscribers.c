/* The table of bindings. sessions.c decides what RADIUS does to it. */
#include "sig/radius/subscribers.h"

/* Each tick of the engine looks at this many, so a million are covered in about two minutes. */
#define SWEEP_STEP 1024
#define HISTORY_ENTRIES (1u << 19)

void subscribers_init(struct subscribers *subscribers, const struct subscribers_options *options)
{
    *subscribers = (struct subscribers){.options = *options};
    /* One spare, for the moment when a binding and its replacement both exist. */
    pool_init_in(&subscribers->bindings, options->memory, options->capacity + 1, sizeof(struct binding));
    hash_index_init(&subscribers->by_address, options->never_pauses ? options->capacity : 0);
    hash_index_init(&subscribers->by_session, options->never_pauses ? options->capacity : 0);
    memo_init(&subscribers->history, HISTORY_ENTRIES);
    if (!options->never_pauses)
        memo_start_small(&subscribers->history);
}

void subscribers_free(struct subscribers *subscribers)
{
    memo_free(&subscribers->history);
    hash_index_free(&subscribers->by_session);
    hash_index_free(&subscribers->by_address);
    pool_free(&subscribers->bindings);
}

struct hash_cursor subscribers_holders(const struct prefix *prefix)
{
    return hash_index_find((uint32_t)address_hash(hash_secret() + prefix->length, &prefix->base));
}

/* An item of the address index names a binding and one of its slots. */
static uint32_t address_item(uint32_t binding, uint32_t slot)
{
    return binding * SLOT_COUNT + slot;
}

uint32_t subscribers_next_holder(const struct subscribers *subscribers, const struct prefix *prefix,
                                 struct hash_cursor *cursor)
{
    for (uint32_t item; (item = hash_index_next(&subscribers->by_address, cursor));)
        if (prefix_equal(&subscribers_at(subscribers, item / SLOT_COUNT)->addresses[item % SLOT_COUNT], prefix))
            return item / SLOT_COUNT;
    return 0;
}

bool subscribers_is_idle(const struct subscribers *subscribers, const struct binding *binding, uint64_t clock_us)
{
    return !binding->is_static && !binding->first_flow && clock_us > binding->active_us &&
           clock_us - binding->active_us > subscribers->options.idle_us;
}

uint32_t subscribers_find(const struct subscribers *subscribers, const struct address *address, bool is_v6,
                          uint64_t clock_us)
{
    uint32_t best = 0;

    /* By the packet's family, so that an IPv4-mapped source in an IPv6 packet is nobody. */
    if (is_v6 && address_is_v4(address))
        return 0;
    for (const uint8_t *length = subscribers->lengths[!is_v6]; *length && !best; length++) {
        struct prefix prefix = prefix_of(address, *length);
        struct hash_cursor cursor = subscribers_holders(&prefix);
        for (uint32_t number; (number = subscribers_next_holder(subscribers, &prefix, &cursor));) {
            const struct binding *binding = subscribers_at(subscribers, number);
            if (!subscribers_is_idle(subscribers, binding, clock_us) &&
                (!best || binding->rank < subscribers_at(subscribers, best)->rank))
                best = number;
        }
    }
    return best;
}

static uint32_t session_hash(uint64_t session)
{
    return (uint32_t)hash_add(hash_secret(), session);
}

uint32_t subscribers_find_session(const struct subscribers *subscribers, uint64_t session)
{
    struct hash_cursor cursor = hash_index_find(session_hash(session));
    uint32_t number;

    while ((number = hash_index_next(&subscribers->by_session, &cursor)) &&
           subscribers_at(subscribers, number)->session != session)
        continue;
    return number;
}

static void note_length(uint8_t *lengths, uint8_t length)
{
    while (*lengths > length)
        lengths++;
    if (*lengths == length)
        return;
    memmove(lengths + 1, lengths, strlen((char *)lengths) + 1);
    *lengths = length;
}

uint32_t subscribers_add(struct subscribers *subscribers, const struct binding *details)
{
    uint32_t number = pool_take(&subscribers->bindings);
    struct binding *binding = subscribers_at(subscribers, number);

    *binding = *details;
    binding->is_live = true;
    binding->first_flow = 0;
    binding->person = hash_bytes(0, span_of(binding->bearer.imsi[0] ? binding->bearer.imsi : binding->bearer.msisdn));
    if (!binding->bearer.imsi[0] && !binding->bearer.msisdn[0])
        binding->person = binding->session;
    if (!binding->bearer.payment)
        binding->bearer.payment = subscribers->options.default_payment;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) {
        const struct prefix *prefix = &binding->addresses[slot];
        if (!prefix->length)
            continue;
        hash_index_insert(&subscribers->by_address, subscribers_holders(prefix).hash, address_item(number, slot));
        note_length(subscribers->lengths[address_is_v4(&prefix->base)], prefix->length);
    }
    if (!binding->is_static)
        hash_index_insert(&subscribers->by_session, session_hash(binding->session), number);
    if (subscribers->options.added)
        subscribers->options.added(subscribers->options.context, number);
    return number;
}

void subscribers_end(struct subscribers *subscribers, uint32_t number)
{
    struct binding *binding = subscribers_at(subscribers, number);

    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (binding->addresses[slot].length)
            hash_index_remove(&subscribers->by_address, subscribers_holders(&binding->addresses[slot]).hash,
                              address_item(number, slot));
    hash_index_remove(&subscribers->by_session, session_hash(binding->session), number);
    if (subscribers->options.ended)
        subscribers->options.ended(subscribers->options.context, number);
    binding->is_live = false;
    pool_give(&subscribers->bindings, number);
}

void subscribers_sweep(struct subscribers *subscribers, uint64_t clock_us)
{
    for (uint32_t step = min_u32(SWEEP_STEP, subscribers->by_session.count); step; step--) {
        subscribers->sweep_at = subscribers->sweep_at % subscribers->bindings.highest + 1;
        const struct binding *binding = subscribers_at(subscribers, subscribers->sweep_at);
        if (binding->is_live && subscribers_is_idle(subscribers, binding, clock_us))
            subscribers_end(subscribers, subscribers->sweep_at);
        else if (binding->is_live && !binding->is_static && subscribers->options.swept)
            subscribers->options.swept(subscribers->options.context, subscribers->sweep_at);
    }
}

const struct binding *subscribers_newest(const struct subscribers *subscribers, const struct address *address,
                                         const struct bearer_key *preferred)
{
    const struct binding *newest = NULL;

    for (const uint8_t *length = subscribers->lengths[address_is_v4(address)]; *length && !newest; length++) {
        struct prefix prefix = prefix_of(address, *length);
        struct hash_cursor cursor = subscribers_holders(&prefix);

        for (uint32_t number; (number = subscribers_next_holder(subscribers, &prefix, &cursor));) {
            const struct binding *binding = subscribers_at(subscribers, number);
            struct bearer_key key = binding_key(binding);

            if (!binding->bearer.has_charging_id || !address_is_set(&key.gateway))
                continue;
            if (preferred && bearer_key_equal(&key, preferred))
                return binding;
            newest = newest && newest->rank > binding->rank ? newest : binding;
        }
    }
    return newest;
}
