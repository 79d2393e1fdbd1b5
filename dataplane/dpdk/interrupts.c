#include "dataplane/dpdk/interrupts.h"

#include <errno.h>
#include <pthread.h>
#include <rte_alarm.h>
#include <stdatomic.h>
#include <sys/epoll.h>

#include "common/clock.h"
#include "common/log.h"

/* The interrupt thread is the one writer. */
static pthread_rwlock_t turn = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static atomic_bool is_wanted, is_fenced;
static _Thread_local bool is_interrupt_thread;

static void take_turn(void)
{
    is_wanted = true;
    pthread_rwlock_wrlock(&turn);
    is_wanted = false;
}

/* Stands in for the C library's: DPDK has no hook around its handlers, but this is where their thread waits. */
__attribute__((used, visibility("default"))) int epoll_wait(int set, struct epoll_event *events, int max, int timeout)
{
    if (!is_interrupt_thread)
        return epoll_pwait(set, events, max, timeout, NULL);
    pthread_rwlock_unlock(&turn);
    int count = epoll_pwait(set, events, max, timeout, NULL);
    int cause = errno;
    take_turn();
    errno = cause;
    return count;
}

static void on_interrupt_thread(void *context UNUSED)
{
    is_interrupt_thread = true;
    take_turn();
    is_fenced = true;
}

int interrupts_fence(void)
{
    if (rte_eal_alarm_set(1, on_interrupt_thread, NULL) < 0)
        return log_fail(-EIO, "DPDK cannot set an alarm, which a memif port needs; see DPDK's lines above");
    while (!is_fenced)
        clock_sleep(100);
    return 0;
}

void interrupts_hold(void)
{
    pthread_rwlock_rdlock(&turn);
}

void interrupts_release(void)
{
    pthread_rwlock_unlock(&turn);
}

void interrupts_yield(void)
{
    if (!atomic_load_explicit(&is_wanted, memory_order_relaxed))
        return;
    interrupts_release();
    interrupts_hold();
}
