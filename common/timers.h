/* Timers on a clock that the caller advances, so that tests can fake it. */
#pragma once

#include "common/util.h"

/* Starts zeroed, apart from `expire`. */
struct timer {
    void (*expire)(struct timer *timer);
    uint64_t due_us;
    size_t place; /* in the heap, from 1; 0 when it is not running */
};

/* Starts zeroed. */
struct timers {
    uint64_t now_us;
    struct timer **heap;
    size_t count, capacity;
};

void timers_free(struct timers *timers);
/* Starts it, or moves it if it runs. */
void timer_start(struct timers *timers, struct timer *timer, uint64_t due_us);
void timer_stop(struct timers *timers, struct timer *timer);
/* Sets the clock and calls those that are due. */
void timers_advance(struct timers *timers, uint64_t now_us);
/* UINT64_MAX when none runs. */
uint64_t timers_next(const struct timers *timers);
