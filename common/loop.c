#include "common/loop.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"

#define EVENTS_PER_TURN 64

static void must(int result)
{
    if (result < 0) {
        log_errno("cannot wait for events");
        _Exit(1);
    }
}

void loop_init(struct loop *loop)
{
    *loop = (struct loop){.fd = epoll_create1(EPOLL_CLOEXEC), .timers.now_us = clock_now_us()};
    must(loop->fd);
}

void loop_free(struct loop *loop)
{
    close(loop->fd);
    timers_free(&loop->timers);
}

void loop_watch(struct loop *loop, struct watch *watch, bool writes)
{
    struct epoll_event event = {.events = EPOLLIN | (writes ? EPOLLOUT : 0), .data.ptr = watch};

    if (event.events != watch->events)
        must(epoll_ctl(loop->fd, watch->events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, watch->fd, &event));
    watch->events = event.events;
}

void loop_close(struct loop *loop, struct watch *watch)
{
    if (!watch->events)
        return;
    epoll_ctl(loop->fd, EPOLL_CTL_DEL, watch->fd, NULL);
    close(watch->fd);
    watch->events = 0;
}

int loop_patience_ms(const struct loop *loop, int longest_ms)
{
    uint64_t next_us = timers_next(&loop->timers);
    uint64_t now_us = clock_now_us();

    return next_us <= now_us ? 0 : (int)min_u64((next_us - now_us) / MILLISECOND_US + 1, (uint64_t)longest_ms);
}

void loop_turn(struct loop *loop, int longest_ms)
{
    struct epoll_event events[EVENTS_PER_TURN];
    int count = epoll_wait(loop->fd, events, EVENTS_PER_TURN, loop_patience_ms(loop, longest_ms));

    loop->timers.now_us = clock_now_us();
    for (int i = 0; i < count; i++) {
        struct watch *watch = events[i].data.ptr;
        if (watch->events)
            watch->ready(watch);
    }
    timers_advance(&loop->timers, loop->timers.now_us);
}
