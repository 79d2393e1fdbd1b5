/* One thread's event loop: descriptors and timers, on the real clock. */
#pragma once

#include "common/timers.h"

struct watch {
    void (*ready)(struct watch *watch);
    int fd;
    uint32_t events; /* the loop's own; 0 while it is not watched */
};

struct loop {
    int fd;
    struct timers timers;
};

void loop_init(struct loop *loop);
void loop_free(struct loop *loop);
/* For input, and for room to write if `writes`. Call it again to change that. */
void loop_watch(struct loop *loop, struct watch *watch, bool writes);
/* Also closes the descriptor. The struct must outlive the present turn. */
void loop_close(struct loop *loop, struct watch *watch);
/* How long the loop may sleep, at most `longest_ms`. */
int loop_patience_ms(const struct loop *loop, int longest_ms);
/* Waits for something to happen, and handles all that has. */
void loop_turn(struct loop *loop, int longest_ms);
