#include "dataplane/credit/clerk.h"

#include <stdlib.h>

#include "common/log.h"

static void tell_control(const struct clerk *clerk, const struct link_message *message)
{
    clerk->port.to_control(clerk->port.context, message);
}

static void order_workers(struct clerk *clerk, const struct link_message *message)
{
    clerk->port.to_workers(clerk->port.context, message);
    clerk->orders++;
}

static void set_policy(const struct clerk *clerk, const struct prefix addresses[SLOT_COUNT], bool is_blocked)
{
    for (size_t slot = 0; slot < SLOT_COUNT && clerk->port.set_policy; slot++)
        if (addresses[slot].length)
            clerk->port.set_policy(clerk->port.policy_context, &addresses[slot], is_blocked);
}

/* Tells the bypass when a subscriber runs out of credit for data, or has some again. */
static void review_policy(struct clerk *clerk, struct credit_slot *slot)
{
    struct holding *holding = &clerk->holdings[slot - clerk->table->slots];
    bool is_blocked = false;

    credit_lock(slot);
    for (const struct quota *quota = slot->quotas; quota < slot->quotas + slot->count; quota++)
        is_blocked |=
            quota->unit == MODE_VOLUME &&
            (quota->state == QUOTA_BLOCKED || (holding->is_blocked && quota->state == QUOTA_NONE && quota->has_asked));
    credit_unlock(slot);
    if (slot->is_bound && is_blocked != holding->is_blocked)
        set_policy(clerk, holding->addresses, holding->is_blocked = is_blocked);
}

static uint32_t id_hash(uint64_t id)
{
    return (uint32_t)hash_mix(id);
}

static struct credit_slot *find_slot(const struct clerk *clerk, uint64_t id)
{
    struct hash_cursor cursor = hash_index_find(id_hash(id));

    for (uint32_t number; (number = hash_index_next(&clerk->index, &cursor));)
        if (clerk->table->slots[number].id == id)
            return &clerk->table->slots[number];
    return NULL;
}

static void take_stock(struct clerk *clerk, uint32_t from)
{
    for (uint32_t number = clerk->table->count; number-- > from;) {
        if (clerk->table->slots[number].id)
            hash_index_insert(&clerk->index, id_hash(clerk->table->slots[number].id), number);
        else
            letters_add(&clerk->free_slots, (union letter){.number = number});
    }
}

/* The number of this URL, or of the configured one, or 0. */
static uint8_t redirect_number(struct credit_table *table, const char *url)
{
    url = *url ? url : table->settings->redirect;
    for (size_t number = 1; url && number < REDIRECTS_MAX; number++) {
        if (!table->redirects[number])
            table->redirects[number] = memory_format("%s", url);
        if (!strcmp(table->redirects[number], url))
            return (uint8_t)number;
    }
    return 0;
}

static uint32_t bind_slot(struct clerk *clerk, uint64_t id)
{
    struct credit_table *table = clerk->table;
    struct credit_slot *slot = find_slot(clerk, id);
    uint32_t before = table->count;

    if (!slot && !clerk->free_slots.count) {
        int error = credit_table_grow(table);
        if (error)
            return log_fail(0u,
                            "ALARM: no room for a subscriber's quotas (%s), so their traffic is billed from records; "
                            "free some disk, or raise subscribers.max",
                            strerror(-error));
        take_stock(clerk, before);
    }
    if (!slot) {
        uint32_t number = (uint32_t)clerk->free_slots.items[--clerk->free_slots.count].number;
        memset(slot = &table->slots[number], 0, sizeof *slot);
        slot->id = id;
        clerk->holdings[number].is_blocked = false;
        hash_index_insert(&clerk->index, id_hash(id), number);
    }
    if (!slot->redirect)
        slot->redirect = redirect_number(table, "");
    slot->is_bound = true;
    return (uint32_t)(slot - table->slots);
}

static void forget_slot(struct clerk *clerk, struct credit_slot *slot)
{
    uint32_t number = (uint32_t)(slot - clerk->table->slots);

    hash_index_remove(&clerk->index, id_hash(slot->id), number);
    slot->id = 0;
    letters_add(&clerk->free_slots, (union letter){.number = number});
}

static void send_usage(struct clerk *clerk, struct credit_slot *slot, bool everything)
{
    struct quota quotas[SLOT_QUOTAS];

    credit_lock(slot);
    size_t count = slot->id ? slot->count : 0;
    for (size_t i = 0; i < count; i++) {
        quotas[i] = slot->quotas[i];
        slot->quotas[i].reason = REPORT_NONE;
    }
    slot->is_posted = false;
    credit_unlock(slot);
    review_policy(clerk, slot);
    for (const struct quota *quota = quotas; quota < quotas + count && clerk->is_greeted; quota++)
        if (everything || quota->reason)
            tell_control(clerk, &(struct link_message){
                                    LINK_USAGE, .id = slot->id, .rating_group = quota->rating_group,
                                    .unit = quota->unit, .reason = quota->reason,
                                    .usage = {{quota->used[0], quota->used[1]}, quota->set_aside, quota->has_asked}});
}

static void finish_later(struct clerk *clerk, uint64_t id)
{
    clerk->finishing =
        memory_grow(clerk->finishing, &clerk->finishing_capacity, clerk->finishing_count + 1, sizeof *clerk->finishing);
    clerk->finishing[clerk->finishing_count++] = (struct finishing){id, clerk->orders};
}

void clerk_tend(struct clerk *clerk)
{
    size_t kept = 0;

    for (const struct finishing *item = clerk->finishing; item < clerk->finishing + clerk->finishing_count; item++) {
        struct credit_slot *slot = find_slot(clerk, item->id);
        if (clerk->port.obeyed(clerk->port.context) < item->orders) {
            clerk->finishing[kept++] = *item;
            continue;
        }
        if (slot) {
            slot->is_bound = false;
            send_usage(clerk, slot, true);
        }
        tell_control(clerk, &(struct link_message){LINK_FINISHED, .id = item->id});
    }
    clerk->finishing_count = kept;
}

static void recall(struct clerk *clerk, struct credit_slot *slot, const struct link_message *message)
{
    credit_lock(slot);
    unsigned count = slot->count;
    credit_unlock(slot);
    for (unsigned i = 0; i < count; i++)
        if (message->all_groups ||
            (slot->quotas[i].rating_group == message->rating_group && slot->quotas[i].unit == message->unit))
            credit_recall((struct claim){clerk->table, slot, i, *clerk->port.now_us}, message->reason,
                          message->idle_us);
    send_usage(clerk, slot, message->all_groups);
}

static void grant(struct clerk *clerk, struct credit_slot *slot, const struct link_message *message)
{
    unsigned quota = credit_find_quota(slot, message->rating_group, message->unit);

    slot->redirect = redirect_number(
        clerk->table, credit_is_redirect(span_of(message->grant.redirect)) ? message->grant.redirect : "");
    if (quota != NO_QUOTA)
        credit_apply_grant((struct claim){clerk->table, slot, quota, *clerk->port.now_us}, &message->grant);
    review_policy(clerk, slot);
}

static void each_slot_after(struct clerk *clerk, enum link_kind kind)
{
    for (struct credit_slot *slot = clerk->table->slots + 1; slot < clerk->table->slots + clerk->table->count; slot++) {
        if (slot->id && kind == LINK_HELLO)
            slot->is_bound = false;
        else if (slot->id && slot->is_bound)
            send_usage(clerk, slot, true);
        else if (slot->id)
            finish_later(clerk, slot->id);
    }
}

static void take_binding(struct clerk *clerk, struct binding *binding)
{
    struct holding *holding =
        &clerk->holdings[binding->credit_slot = binding->credit ? bind_slot(clerk, binding->credit) : 0];

    memcpy(holding->addresses, binding->addresses, sizeof holding->addresses);
    set_policy(clerk, binding->addresses, holding->is_blocked);
}

void clerk_take_message(struct clerk *clerk, const struct link_message *message)
{
    struct credit_slot *slot = message->kind >= LINK_GRANT ? find_slot(clerk, message->id) : NULL;
    struct link_message order = *message;

    clerk->is_greeted = true;
    if (message->kind == LINK_BIND)
        take_binding(clerk, &order.binding);
    if (message->kind <= LINK_SYNCED)
        order_workers(clerk, &order);
    if (message->kind == LINK_HELLO || message->kind == LINK_SYNCED)
        each_slot_after(clerk, message->kind);
    else if (message->kind == LINK_GRANT && slot)
        grant(clerk, slot, message);
    else if (message->kind == LINK_RECALL && slot)
        recall(clerk, slot, message);
    else if (message->kind == LINK_FINISH)
        finish_later(clerk, message->id);
    else if (message->kind == LINK_FORGET && slot && !slot->is_bound)
        forget_slot(clerk, slot);
    if (message->kind == LINK_RECALL && message->all_groups)
        tell_control(clerk, &(struct link_message){LINK_RECALLED, .id = message->id});
}

void clerk_greet_control(struct clerk *clerk)
{
    tell_control(clerk, &(struct link_message){LINK_HELLO, .version = LINK_VERSION, .id = clerk->table->epoch});
}

void clerk_lose_control(struct clerk *clerk)
{
    order_workers(clerk, &(struct link_message){.kind = LINK_NO_MEDIA});
    clerk->is_greeted = false;
    clerk->finishing_count = 0;
}

void clerk_take_mail(struct clerk *clerk)
{
    const struct letters *letters = mailbox_take(&clerk->table->reporting_slots);

    for (size_t i = 0; i < letters->count; i++)
        send_usage(clerk, &clerk->table->slots[letters->items[i].number], false);
    letters = mailbox_take(&clerk->table->active_sessions);
    for (size_t i = 0; i < letters->count; i++)
        tell_control(clerk, &(struct link_message){LINK_ACTIVE, .id = letters->items[i].number});
}

void clerk_give_all_back(struct clerk *clerk)
{
    const struct link_message everything = {.reason = REPORT_HOLDING_TIME, .all_groups = true};

    for (struct credit_slot *slot = clerk->table->slots + 1; slot < clerk->table->slots + clerk->table->count; slot++)
        if (slot->id)
            recall(clerk, slot, &everything);
}

void clerk_init(struct clerk *clerk, struct credit_table *table, const struct clerk_port *port)
{
    *clerk = (struct clerk){table, *port, .holdings = memory_map(table->capacity * sizeof *clerk->holdings)};
    hash_index_init(&clerk->index, 0);
    take_stock(clerk, 1);
}

void clerk_free(struct clerk *clerk)
{
    memory_unmap(clerk->holdings, clerk->table->capacity * sizeof *clerk->holdings);
    hash_index_free(&clerk->index);
    free(clerk->free_slots.items);
    free(clerk->finishing);
}
