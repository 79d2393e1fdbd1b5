/* A thread that forwards between the two ports and counts what it sent. */
#pragma once

#include <pthread.h>

#include "dataplane/credit/agent.h"
#include "dataplane/dpdk/port.h"
#include "dataplane/pipeline.h"

struct lane {
    struct port *ports; /* by the direction of the frames that each receives */
    struct pipeline *pipeline;
    size_t number, count; /* it polls every count-th queue */
    int cpu;              /* negative to leave the choice to the kernel */
    bool busy_poll;
    atomic_bool stopping;
    _Atomic uint64_t frames[2];
    uint32_t checksums_left[2];
    pthread_t thread;
    struct agent *agent; /* NULL without credit control, as is the next */
    struct turnstile *turnstile;
};

void *lane_run(void *lane);
