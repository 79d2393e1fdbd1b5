/* The connections of a COPS decision point: open, keep-alive and close. The rest goes to its owner. */
#pragma once

#include "common/loop.h"
#include "sig/cops/message.h"

#define COPS_GATEWAYS_MAX 64

struct cops_settings {
    struct address address;
    uint32_t port;
    struct prefix_list gateways; /* empty when there is no Go interface */
    uint64_t keep_alive;
    struct pib pib;
};

struct cops_connection {
    struct watch watch;
    struct cops_server *server;
    uint64_t id; /* never used again; 0 when it is free */
    bool is_open;
    struct buffer in, out;
    struct timer silence;
};

struct cops_counters {
    uint64_t untrusted, malformed;
};

/* Set `take`; the rest starts zeroed. */
struct cops_server {
    /* A request, a report or a deletion. */
    void (*take)(struct cops_server *server, uint64_t connection, const struct cops_message *message);
    const struct cops_settings *settings;
    struct loop *loop;
    struct watch listener;
    struct cops_connection connections[COPS_GATEWAYS_MAX];
    uint64_t last_id;
    struct cops_counters counters;
};

int cops_server_open(struct cops_server *server, const struct cops_settings *settings, struct loop *loop);
void cops_server_close(struct cops_server *server);
size_t cops_server_gateways(const struct cops_server *server);
/* Does nothing when that connection is gone. */
void cops_server_decide(struct cops_server *server, uint64_t connection, const struct cops_message *request,
                        const struct cops_verdict *verdict);
