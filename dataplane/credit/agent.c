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

struct agent {
    struct link link;
    struct loop loop;
    struct clerk clerk;
    const char *state_dir;
    struct worker_feed *feeds;
    size_t feed_count;
    _Atomic uint64_t synced_at; /* the order that was LINK_SYNCED, or 0 while control is sending */
    struct watch reports, activity;
    struct timer reconnect;
    atomic_bool connected, stopping;
    pthread_t thread;
};

static void to_control(void *context, const struct link_message *message)
{
    link_send(&((struct agent *)context)->link, message);
}

static void to_workers(void *context, const struct link_message *message)
{
    struct agent *agent = context;

    for (struct worker_feed *feed = agent->feeds; feed < agent->feeds + agent->feed_count; feed++) {
        void *order;

        while (!(order = ring_reserve(&feed->orders, sizeof *message)) && !agent->stopping)
            clock_sleep(MILLISECOND_US);
        if (order)
            memcpy(order, message, sizeof *message);
        ring_publish(&feed->orders);
    }
}

void agent_serve_worker(struct agent *agent, size_t worker, struct engine *engine)
{
    struct worker_feed *feed = &agent->feeds[worker];

    for (const struct link_message *message; (message = ring_next(&feed->orders)); ring_release(&feed->orders)) {
        engine_obey(engine, message);
        feed->obeyed++;
    }
}

static uint64_t obeyed(void *context)
{
    const struct agent *agent = context;
    uint64_t least = UINT64_MAX;

    for (size_t i = 0; i < agent->feed_count; i++)
        least = min_u64(least, agent->feeds[i].obeyed);
    return least;
}

static void on_message(struct link *link, const struct link_message *message)
{
    struct agent *agent = CONTAINER_OF(link, struct agent, link);

    clerk_take_message(&agent->clerk, message);
    if (message->kind == LINK_HELLO)
        log_info("connected with control");
    else if (message->kind == LINK_SYNCED)
        agent->synced_at = agent->clerk.orders;
}

static void on_lost(struct link *link)
{
    struct agent *agent = CONTAINER_OF(link, struct agent, link);

    if (!agent->stopping && agent->synced_at)
        log_warning("lost control; prepaid traffic goes on as far as its grants reach");
    agent->connected = false;
    clerk_lose_control(&agent->clerk);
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
    clerk_greet_control(&agent->clerk);
}

static void on_reports(struct watch *watch)
{
    clerk_take_mail(&CONTAINER_OF(watch, struct agent, reports)->clerk);
}

static void on_activity(struct watch *watch)
{
    clerk_take_mail(&CONTAINER_OF(watch, struct agent, activity)->clerk);
}

static void say_goodbye(struct agent *agent)
{
    agent->loop.timers.now_us = clock_now_us();
    clerk_give_all_back(&agent->clerk);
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
        loop_turn(&agent->loop, agent->clerk.finishing_count ? 1 : TURN_MS);
        clerk_tend(&agent->clerk);
    }
    say_goodbye(agent);
    return NULL;
}

struct agent *agent_start(struct credit_table *table, const char *state_dir, size_t workers, policy_fn *set_policy,
                          void *context)
{
    struct agent *agent = memory_alloc(sizeof *agent);

    agent->link = (struct link){.receive = on_message, .lost = on_lost};
    agent->state_dir = state_dir;
    agent->feeds = memory_alloc(workers * sizeof *agent->feeds);
    for (; agent->feed_count < workers; agent->feed_count++)
        ring_init(&agent->feeds[agent->feed_count].orders, ORDER_RING_SIZE);
    loop_init(&agent->loop);
    clerk_init(
        &agent->clerk, table,
        &(struct clerk_port){to_control, to_workers, obeyed, agent, &agent->loop.timers.now_us, set_policy, context});
    agent->reports = (struct watch){.ready = on_reports, .fd = table->reporting_slots.fd};
    agent->activity = (struct watch){.ready = on_activity, .fd = table->active_sessions.fd};
    loop_watch(&agent->loop, &agent->reports, false);
    loop_watch(&agent->loop, &agent->activity, false);
    agent->reconnect.expire = try_connecting;
    try_connecting(&agent->reconnect);
    agent->thread = thread_start("agent", run, agent);
    return agent;
}

struct credit_table *agent_table(struct agent *agent)
{
    return agent->clerk.table;
}

bool agent_is_connected(const struct agent *agent)
{
    uint64_t synced_at = agent->synced_at;

    return agent->connected && synced_at && obeyed((void *)agent) >= synced_at;
}

bool agent_has_caught_up(const struct agent *agent)
{
    return !agent->connected || agent_is_connected(agent);
}

void agent_stop(struct agent *agent)
{
    agent->stopping = true;
    pthread_join(agent->thread, NULL);
    for (size_t i = 0; i < agent->feed_count; i++)
        ring_free(&agent->feeds[i].orders);
    loop_free(&agent->loop);
    clerk_free(&agent->clerk);
    free(agent->feeds);
    free(agent);
}
