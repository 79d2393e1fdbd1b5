/* ENUM lookups on c-ares, which falls back to TCP and to the next server, with a cache. */
#pragma once

#include "common/bearer.h"
#include "common/loop.h"
#include "sig/enum/naptr.h"
#include "sig/enum/settings.h"

/* `answer` is NULL when the lookup has failed, and `problem` then says why. */
typedef void enum_done_fn(void *context, const struct enum_answer *answer, const char *problem);

struct enum_counters {
    uint64_t queries, cached, failed, malformed;
    bool has_answered; /* the latest query */
};

struct resolver;

int resolver_open(const struct enum_settings *settings, struct loop *loop, struct resolver **opened);
/* Lookups that are under way fail. */
void resolver_close(struct resolver *resolver);
/* Calls back exactly once, perhaps before it returns. */
void resolver_look_up(struct resolver *resolver, const char *number, enum_done_fn *done, void *context);
struct enum_counters resolver_counters(const struct resolver *resolver);
