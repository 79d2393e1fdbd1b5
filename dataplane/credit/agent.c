#include "dataplane/credit/agent.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/socket.h"
#include "common/thread.h"

#define ORDER_RING_SIZE (4 * MIB)
#define RECONNECT_US (100 * MILLISECOND_US)
#define GOODBYE_US SECOND_US
#define TURN_MS 50

struct worker_feed {
    struct ring orders;
    _Atomic uint64_t obeyed;
};

/* A credit session that ends once every worker has obeyed so many orders. */
struct finishing {
    uint64_t id, orders;
};

struct agent {
    struct link link;
    struct loop loop;
    struct credit_table table;
    const char *state_dir;
    struct hash_index index; /* slots by id */
    struct letters free_slots;
    struct worker_feed *feeds;
    size_t feed_count;
    uint64_t orders;
    _Atomic uint64_t synced_at; /* the order that was LINK_SYNCED, or 0 while control is sending */
    struct finishing *finishing;
    size_t finishing_count, finishing_capacity;
    struct watch reports, activity;
    struct timer reconnect;
    atomic_bool connected, stopping;
    pthread_t thread;
};

static uint32_t id_hash(uint64_t id)
{
    return (uint32_t)hash_mix(id);
}

static struct credit_slot *find_slot(const struct agent *agent, uint64_t id)
{
    struct hash_cursor cursor = hash_index_find(id_hash(id));

    for (uint32_t number; (number = hash_index_next(&agent->index, &cursor));)
        if (agent->table.slots[number].id == id)
            return &agent->table.slots[number];
    return NULL;
}

static void take_stock(struct agent *agent, uint32_t from)
{
    for (uint32_t number = agent->table.count; number-- > from;) {
        if (agent->table.slots[number].id)
            hash_index_insert(&agent->index, id_hash(agent->table.slots[number].id), number);
        else
            letters_add(&agent->free_slots, (union letter){.number = number});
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

static uint32_t bind_slot(struct agent *agent, uint64_t id)
{
    struct credit_table *table = &agent->table;
    struct credit_slot *slot = find_slot(agent, id);
    uint32_t before = table->count;

    if (!slot && !agent->free_slots.count) {
        int error = credit_table_grow(table);
        if (error)
            return log_fail(0u,
                            "ALARM: no room for a subscriber's quotas (%s), so their traffic is billed from records",
                            strerror(-error));
        take_stock(agent, before);
    }
    if (!slot) {
        uint32_t number = (uint32_t)agent->free_slots.items[--agent->free_slots.count].number;
        memset(slot = &table->slots[number], 0, sizeof *slot);
        slot->id = id;
        hash_index_insert(&agent->index, id_hash(id), number);
    }
    if (!slot->redirect)
        slot->redirect = redirect_number(table, "");
    slot->is_bound = true;
    return (uint32_t)(slot - table->slots);
}

static void forget_slot(struct agent *agent, struct credit_slot *slot)
{
    uint32_t number = (uint32_t)(slot - agent->table.slots);

    hash_index_remove(&agent->index, id_hash(slot->id), number);
    slot->id = 0;
    letters_add(&agent->free_slots, (union letter){.number = number});
}

static void order_workers(struct agent *agent, const struct link_message *message)
{
    for (struct worker_feed *feed = agent->feeds; feed < agent->feeds + agent->feed_count; feed++) {
        void *order;
        while (!(order = ring_reserve(&feed->orders, sizeof *message)) && !agent->stopping)
            clock_sleep(MILLISECOND_US);
        if (order)
            memcpy(order, message, sizeof *message);
        ring_publish(&feed->orders);
    }
    agent->orders++;
}

void agent_serve_worker(struct agent *agent, size_t worker, struct engine *engine)
{
    struct worker_feed *feed = &agent->feeds[worker];

    for (const struct link_message *message; (message = ring_next(&feed->orders)); ring_release(&feed->orders)) {
        engine_obey(engine, message);
        feed->obeyed++;
    }
}

static bool all_have_obeyed(const struct agent *agent, uint64_t orders)
{
    for (size_t i = 0; i < agent->feed_count; i++)
        if (agent->feeds[i].obeyed < orders)
            return false;
    return true;
}

static void send_usage(struct agent *agent, struct credit_slot *slot, bool everything)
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
    for (const struct quota *quota = quotas; quota < quotas + count && agent->link.greeted; quota++)
        if (everything || quota->reason)
            link_send(&agent->link,
                      &(struct link_message){
                          LINK_USAGE, .id = slot->id, .rating_group = quota->rating_group, .unit = quota->unit,
                          .reason = quota->reason,
                          .usage = {{quota->used[0], quota->used[1]}, quota->set_aside, quota->has_asked}});
}

static void finish_later(struct agent *agent, uint64_t id)
{
    agent->finishing =
        memory_grow(agent->finishing, &agent->finishing_capacity, agent->finishing_count + 1, sizeof *agent->finishing);
    agent->finishing[agent->finishing_count++] = (struct finishing){id, agent->orders};
}

static void finish_those_unused(struct agent *agent)
{
    size_t kept = 0;

    for (const struct finishing *item = agent->finishing; item < agent->finishing + agent->finishing_count; item++) {
        struct credit_slot *slot = find_slot(agent, item->id);
        if (!all_have_obeyed(agent, item->orders)) {
            agent->finishing[kept++] = *item;
            continue;
        }
        if (slot) {
            slot->is_bound = false;
            send_usage(agent, slot, true);
        }
        link_send(&agent->link, &(struct link_message){LINK_FINISHED, .id = item->id});
    }
    agent->finishing_count = kept;
}

static void recall(struct agent *agent, struct credit_slot *slot, const struct link_message *message)
{
    credit_lock(slot);
    unsigned count = slot->count;
    credit_unlock(slot);
    for (unsigned i = 0; i < count; i++)
        if (message->all_groups ||
            (slot->quotas[i].rating_group == message->rating_group && slot->quotas[i].unit == message->unit))
            credit_recall((struct claim){&agent->table, slot, i, clock_now_us()}, message->reason, message->idle_us);
    send_usage(agent, slot, message->all_groups);
}

static void grant(struct agent *agent, struct credit_slot *slot, const struct link_message *message)
{
    unsigned quota = credit_find_quota(slot, message->rating_group, message->unit);

    slot->redirect = redirect_number(
        &agent->table, credit_is_redirect(span_of(message->grant.redirect)) ? message->grant.redirect : "");
    if (quota != NO_QUOTA)
        credit_apply_grant((struct claim){&agent->table, slot, quota, clock_now_us()}, &message->grant);
}

static void each_slot_after(struct agent *agent, enum link_kind kind)
{
    for (struct credit_slot *slot = agent->table.slots + 1; slot < agent->table.slots + agent->table.count; slot++) {
        if (slot->id && kind == LINK_HELLO)
            slot->is_bound = false;
        else if (slot->id && slot->is_bound)
            send_usage(agent, slot, true);
        else if (slot->id)
            finish_later(agent, slot->id);
    }
}

static void on_message(struct link *link, const struct link_message *message)
{
    struct agent *agent = CONTAINER_OF(link, struct agent, link);
    struct credit_slot *slot = message->kind >= LINK_GRANT ? find_slot(agent, message->id) : NULL;
    struct link_message order = *message;

    if (message->kind == LINK_BIND && message->binding.credit)
        order.binding.credit_slot = bind_slot(agent, message->binding.credit);
    if (message->kind <= LINK_SYNCED)
        order_workers(agent, &order);
    if (message->kind == LINK_HELLO || message->kind == LINK_SYNCED)
        each_slot_after(agent, message->kind);

    if (message->kind == LINK_HELLO)
        log_info("connected with control");
    else if (message->kind == LINK_SYNCED)
        agent->synced_at = agent->orders;
    else if (message->kind == LINK_GRANT && slot)
        grant(agent, slot, message);
    else if (message->kind == LINK_RECALL && slot)
        recall(agent, slot, message);
    else if (message->kind == LINK_FINISH)
        finish_later(agent, message->id);
    else if (message->kind == LINK_FORGET && slot && !slot->is_bound)
        forget_slot(agent, slot);
    if (message->kind == LINK_RECALL && message->all_groups)
        link_send(link, &(struct link_message){LINK_RECALLED, .id = message->id});
}

static void on_lost(struct link *link)
{
    struct agent *agent = CONTAINER_OF(link, struct agent, link);

    if (!agent->stopping && agent->synced_at)
        log_warning("lost control; prepaid traffic goes on as far as its grants reach");
    order_workers(agent, &(struct link_message){.kind = LINK_NO_MEDIA});
    agent->connected = false;
    agent->finishing_count = 0;
    timer_start(&agent->loop.timers, &agent->reconnect, clock_now_us() + RECONNECT_US);
}

static void try_connecting(struct timer *timer)
{
    struct agent *agent = CONTAINER_OF(timer, struct agent, reconnect);
    int fd = socket_connect_local(agent->state_dir, LINK_SOCKET);

    if (fd < 0) {
        timer_start(&agent->loop.timers, timer, clock_now_us() + RECONNECT_US);
        return;
    }
    agent->synced_at = 0;
    agent->connected = true;
    link_attach(&agent->link, &agent->loop, fd);
    link_send(&agent->link, &(struct link_message){LINK_HELLO, .version = LINK_VERSION, .id = agent->table.epoch});
}

static void on_reports(struct watch *watch)
{
    struct agent *agent = CONTAINER_OF(watch, struct agent, reports);
    const struct letters *letters = mailbox_take(&agent->table.reporting_slots);

    for (size_t i = 0; i < letters->count; i++)
        send_usage(agent, &agent->table.slots[letters->items[i].number], false);
}

static void on_activity(struct watch *watch)
{
    struct agent *agent = CONTAINER_OF(watch, struct agent, activity);
    const struct letters *letters = mailbox_take(&agent->table.active_sessions);

    for (size_t i = 0; i < letters->count; i++)
        link_send(&agent->link, &(struct link_message){LINK_ACTIVE, .id = letters->items[i].number});
}

static void say_goodbye(struct agent *agent)
{
    const struct link_message everything = {.reason = REPORT_HOLDING_TIME, .all_groups = true};

    for (struct credit_slot *slot = agent->table.slots + 1; slot < agent->table.slots + agent->table.count; slot++)
        if (slot->id)
            recall(agent, slot, &everything);
    link_flush(&agent->link);
    for (uint64_t until_us = clock_monotonic_us() + GOODBYE_US; agent->link.out.len && clock_monotonic_us() < until_us;
         link_flush(&agent->link))
        clock_sleep(MILLISECOND_US);
    link_detach(&agent->link);
}

static void *run(void *context)
{
    struct agent *agent = context;

    while (!agent->stopping) {
        link_flush(&agent->link);
        loop_turn(&agent->loop, agent->finishing_count ? 1 : TURN_MS);
        finish_those_unused(agent);
    }
    say_goodbye(agent);
    return NULL;
}

int agent_start(const struct enforcement *settings, const char *state_dir, uint32_t subscribers_max, size_t workers,
                struct agent **started)
{
    struct agent *agent = memory_alloc(sizeof *agent);
    /* Twice as many, for sessions that have ended and are not settled yet. */
    int error = credit_table_open(&agent->table, settings, state_dir, 2 * subscribers_max);

    if (error) {
        credit_table_close(&agent->table);
        free(agent);
        return error;
    }
    agent->link = (struct link){.receive = on_message, .lost = on_lost};
    agent->state_dir = state_dir;
    agent->feeds = memory_alloc(workers * sizeof *agent->feeds);
    for (; agent->feed_count < workers; agent->feed_count++)
        ring_init(&agent->feeds[agent->feed_count].orders, ORDER_RING_SIZE);
    hash_index_init(&agent->index, 0);
    take_stock(agent, 1);
    loop_init(&agent->loop);
    agent->reports = (struct watch){.ready = on_reports, .fd = agent->table.reporting_slots.fd};
    agent->activity = (struct watch){.ready = on_activity, .fd = agent->table.active_sessions.fd};
    loop_watch(&agent->loop, &agent->reports, false);
    loop_watch(&agent->loop, &agent->activity, false);
    agent->reconnect.expire = try_connecting;
    try_connecting(&agent->reconnect);
    agent->thread = thread_start("agent", run, agent);
    *started = agent;
    return 0;
}

struct credit_table *agent_table(struct agent *agent)
{
    return &agent->table;
}

bool agent_is_connected(const struct agent *agent)
{
    return agent->connected && agent->synced_at;
}

bool agent_has_caught_up(const struct agent *agent)
{
    return !agent->connected || (agent->synced_at && all_have_obeyed(agent, agent->synced_at));
}

void agent_stop(struct agent *agent)
{
    agent->stopping = true;
    pthread_join(agent->thread, NULL);
    for (size_t i = 0; i < agent->feed_count; i++)
        ring_free(&agent->feeds[i].orders);
    loop_free(&agent->loop);
    hash_index_free(&agent->index);
    credit_table_close(&agent->table);
    free(agent->free_slots.items);
    free(agent->finishing);
    free(agent->feeds);
    free(agent);
}
