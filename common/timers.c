#include "common/timers.h"

#include <stdlib.h>

#include "common/memory.h"

void timers_free(struct timers *timers)
{
    free(timers->heap);
}

static void put(struct timers *timers, struct timer *timer, size_t place)
{
    timers->heap[place] = timer;
    timer->place = place;
}

/* Finds the timer its place, starting from a hole in the heap. */
static void settle(struct timers *timers, struct timer *timer, size_t hole)
{
    for (; hole > 1 && timers->heap[hole / 2]->due_us > timer->due_us; hole /= 2)
        put(timers, timers->heap[hole / 2], hole);
    for (size_t child; (child = 2 * hole) <= timers->count; hole = child) {
        child += child < timers->count && timers->heap[child + 1]->due_us < timers->heap[child]->due_us;
        if (timers->heap[child]->due_us >= timer->due_us)
            break;
        put(timers, timers->heap[child], hole);
    }
    put(timers, timer, hole);
}

void timer_stop(struct timers *timers, struct timer *timer)
{
    if (!timer->place)
        return;
    struct timer *last = timers->heap[timers->count--];
    if (last != timer)
        settle(timers, last, timer->place);
    timer->place = 0;
}

void timer_start(struct timers *timers, struct timer *timer, uint64_t due_us)
{
    timer_stop(timers, timer);
    timer->due_us = due_us;
    timers->heap = memory_grow(timers->heap, &timers->capacity, ++timers->count + 1, sizeof(void *));
    settle(timers, timer, timers->count);
}

uint64_t timers_next(const struct timers *timers)
{
    return timers->count ? timers->heap[1]->due_us : UINT64_MAX;
}

void timers_advance(struct timers *timers, uint64_t now_us)
{
    timers->now_us = now_us;
    while (timers->count && timers_next(timers) <= now_us) {
        struct timer *timer = timers->heap[1];
        timer_stop(timers, timer);
        timer->expire(timer);
    }
}
