#include "sig/enum/resolver.h"

#include <ares.h>
#include <arpa/nameser.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "common/clock.h"
#include "common/hash.h"
#include "common/log.h"
#include "common/memory.h"

#define CACHE_SLOTS (1u << 18)
#define CACHE_LONGEST_US DAY_US
#define TICK_US (10 * MILLISECOND_US)
#define DNS_PORT 53
#define EVENTS_MAX 16

struct cached {
    char number[IDENTITY_DIGITS_MAX + 1];
    uint64_t until_us;
    struct enum_answer answer;
};

struct resolver {
    const struct enum_settings *settings;
    struct loop *loop;
    ares_channel channel;
    struct watch sockets; /* an epoll set, since c-ares opens and closes its own */
    struct timer tick;
    size_t pending;
    struct cached *cache;
    struct enum_counters counters;
};

struct lookup {
    struct resolver *resolver;
    char number[IDENTITY_DIGITS_MAX + 1];
    enum_done_fn *done;
    void *context;
};

static void on_socket_change(void *context, int fd, int reads, int writes)
{
    int set = ((struct resolver *)context)->sockets.fd;
    struct epoll_event event = {(reads ? EPOLLIN : 0u) | (writes ? EPOLLOUT : 0u), {.fd = fd}};

    if (epoll_ctl(set, event.events ? EPOLL_CTL_MOD : EPOLL_CTL_DEL, fd, &event) < 0 && event.events)
        epoll_ctl(set, EPOLL_CTL_ADD, fd, &event);
}

static void on_sockets(struct watch *watch)
{
    struct resolver *resolver = CONTAINER_OF(watch, struct resolver, sockets);
    struct epoll_event events[EVENTS_MAX];

    for (int i = epoll_wait(watch->fd, events, EVENTS_MAX, 0); i-- > 0;)
        ares_process_fd(resolver->channel, events[i].events & ~(uint32_t)EPOLLOUT ? events[i].data.fd : ARES_SOCKET_BAD,
                        events[i].events & EPOLLOUT ? events[i].data.fd : ARES_SOCKET_BAD);
}

static void on_tick(struct timer *timer)
{
    struct resolver *resolver = CONTAINER_OF(timer, struct resolver, tick);

    ares_process_fd(resolver->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    if (resolver->pending)
        timer_start(&resolver->loop->timers, timer, clock_now_us() + TICK_US);
}

static struct cached *slot_for(const struct resolver *resolver, const char *number)
{
    return &resolver->cache[hash_bytes(hash_secret(), span_of(number)) % CACHE_SLOTS];
}

static void on_answer(void *context, int status, int timeouts UNUSED, uint8_t *bytes, int len)
{
    struct lookup *lookup = context;
    struct resolver *resolver = lookup->resolver;
    struct cached fresh = {0};
    const char *problem = NULL;

    if (!bytes || (status != ARES_SUCCESS && status != ARES_ENOTFOUND && status != ARES_ENODATA)) {
        problem = ares_strerror(status);
    } else if (naptr_read((struct span){bytes, (size_t)len}, lookup->number, &fresh.answer) < 0) {
        problem = "The answer is malformed";
        resolver->counters.malformed++;
    } else {
        memcpy(fresh.number, lookup->number, sizeof fresh.number);
        fresh.until_us = clock_monotonic_us() + min_u64(fresh.answer.ttl_s * SECOND_US, CACHE_LONGEST_US);
        *slot_for(resolver, lookup->number) = fresh;
    }
    resolver->counters.failed += problem != NULL;
    resolver->counters.has_answered = !problem;
    resolver->pending--;
    lookup->done(lookup->context, problem ? NULL : &fresh.answer, problem);
    free(lookup);
}

void resolver_look_up(struct resolver *resolver, const char *number, enum_done_fn *done, void *context)
{
    const struct cached *cached = slot_for(resolver, number);
    char name[NS_MAXDNAME];
    size_t len = 0;

    if (!strcmp(cached->number, number) && clock_monotonic_us() < cached->until_us) {
        resolver->counters.cached++;
        done(context, &cached->answer, NULL);
        return;
    }
    for (size_t i = strlen(number); i--; name[len++] = '.')
        name[len++] = number[i];
    snprintf(name + len, sizeof name - len, "%s", resolver->settings->suffix);
    struct lookup *lookup = memory_alloc(sizeof *lookup);
    *lookup = (struct lookup){resolver, .done = done, .context = context};
    span_to_string(span_of(number), lookup->number, sizeof lookup->number);
    resolver->counters.queries++;
    if (!resolver->pending++)
        timer_start(&resolver->loop->timers, &resolver->tick, clock_now_us() + TICK_US);
    ares_query(resolver->channel, name, ns_c_in, ns_t_naptr, on_answer, lookup);
}

static int set_servers(struct resolver *resolver)
{
    size_t count = resolver->settings->servers.count;
    struct ares_addr_port_node *nodes = memory_alloc(count * sizeof *nodes);

    for (size_t i = 0; i < count; i++) {
        const struct enum_server *server = &resolver->settings->servers.items[i];
        size_t skipped = address_is_v4(&server->address) ? ADDRESS_V4_OFFSET : 0;
        nodes[i].next = i + 1 < count ? &nodes[i + 1] : NULL;
        nodes[i].family = skipped ? AF_INET : AF_INET6;
        nodes[i].udp_port = nodes[i].tcp_port = server->port ? (int)server->port : DNS_PORT;
        memcpy(&nodes[i].addr, server->address.bytes + skipped, sizeof server->address.bytes - skipped);
    }
    int status = ares_set_servers_ports(resolver->channel, nodes);
    free(nodes);
    return status;
}

int resolver_open(const struct enum_settings *settings, struct loop *loop, struct resolver **opened)
{
    struct resolver *resolver = memory_alloc(sizeof *resolver);
    struct ares_options options = {.flags = ARES_FLAG_NOSEARCH | ARES_FLAG_STAYOPEN,
                                   .timeout = (int)(settings->timeout / MILLISECOND_US),
                                   .tries = 1,
                                   .sock_state_cb = on_socket_change,
                                   .sock_state_cb_data = resolver};

    *resolver = (struct resolver){settings, loop, .sockets = {on_sockets, epoll_create1(EPOLL_CLOEXEC), 0},
                                  .tick.expire = on_tick, .cache = memory_map(CACHE_SLOTS * sizeof(struct cached))};
    loop_watch(loop, &resolver->sockets, false);
    int status = ares_init_options(&resolver->channel, &options,
                                   ARES_OPT_FLAGS | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB |
                                       ARES_OPT_NOROTATE);
    if (status || (status = set_servers(resolver))) {
        resolver_close(resolver);
        return log_fail(-EINVAL, "cannot set up ENUM: %s; check calls.portability.enum", ares_strerror(status));
    }
    *opened = resolver;
    return 0;
}

void resolver_close(struct resolver *resolver)
{
    if (resolver->channel)
        ares_destroy(resolver->channel);
    timer_stop(&resolver->loop->timers, &resolver->tick);
    loop_close(resolver->loop, &resolver->sockets);
    memory_unmap(resolver->cache, CACHE_SLOTS * sizeof(struct cached));
    free(resolver);
}

struct enum_counters resolver_counters(const struct resolver *resolver)
{
    return resolver->counters;
}
