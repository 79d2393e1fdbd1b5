/* Which worker a packet belongs to. */
#pragma once

#include "dataplane/engine/learn.h"

struct steering {
    const struct engine_settings *settings;
    struct subscribers subscribers; /* a copy of what the engines learn */
    size_t workers;
    uint64_t swept_us;
};

void steering_init(struct steering *steering, const struct engine_settings *settings, size_t workers);
void steering_free(struct steering *steering);
/* False when the packet is no RADIUS that the engines would learn from. */
bool steering_learn(struct steering *steering, const struct packet *packet);
/* The same worker for both directions, and for all of one subscriber's flows wherever that can be told. */
size_t steering_choose(struct steering *steering, const struct packet *packet);
