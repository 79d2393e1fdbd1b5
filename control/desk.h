/* Where the console asks control about one subscriber: a line with an MSISDN, answered by JSON, over a Unix socket. */
#pragma once

#include "common/json.h"
#include "common/loop.h"

/* The most of each kind that an answer lists. */
#define DESK_LIST_MAX 50

/* Set the first two; the rest starts zeroed. */
struct desk {
    void (*describe)(void *context, const char *msisdn, json_t *answer);
    void *context;
    struct loop *loop;
    struct watch listener, visitor;
};

int desk_open(struct desk *desk, struct loop *loop, const char *state_dir);
void desk_close(struct desk *desk);

/* {bearers, quotas, calls}, or NULL when no control answers within a second. */
json_t *desk_ask(const char *state_dir, const char *msisdn);
