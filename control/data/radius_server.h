/* The RADIUS accounting server. A request is acknowledged only once what it changed is durable. */
#pragma once

#include "common/loop.h"
#include "sig/radius/subscribers.h"

struct radius_counters {
    uint64_t accepted, untrusted, malformed, refused, elsewhere;
};

/* Starts zeroed. */
struct radius_server {
    struct watch watch;
    struct loop *loop;
    const struct radius_settings *settings;
    struct subscribers *subscribers;
    struct buffer responses; /* each after its socket address */
    struct radius_counters counters;
    uint64_t warned_us;
};

/* With no clients configured, it does not listen. */
int radius_server_open(struct radius_server *server, struct loop *loop, const struct radius_settings *settings,
                       struct subscribers *subscribers);
void radius_server_close(struct radius_server *server);
/* After the commit. */
void radius_server_respond(struct radius_server *server);
