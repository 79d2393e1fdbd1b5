/* What the configuration says to the engine. It does not change while an engine runs, except for the rules. */
#pragma once

#include "classifiers/ports.h"
#include "dataplane/rules/rules.h"
#include "sig/radius/accounting.h"

struct footprint_settings {
    uint32_t flows;
    uint64_t memory;
    uint32_t rate; /* new flows, and packets of theirs that are inspected, a second */
};

struct flow_settings {
    struct footprint_settings subscriber;
    uint32_t max; /* this and the two sizes are for each worker */
    uint64_t name_memory, buffer_memory;
    uint64_t tcp_idle, udp_idle, close_linger;
    uint64_t interim_time, interim_volume;
    uint64_t aggregate; /* the period, or 0 for a record per flow */
    bool shortens_urls; /* from records.urls */
};

struct static_subscriber {
    struct prefix address;
    struct bearer bearer;
    size_t line;
};

struct static_subscribers {
    struct static_subscriber *items;
    size_t count;
};

struct subscriber_settings {
    struct prefix_list prefixes;
    struct static_subscribers file;
    uint32_t max;
    uint64_t idle;
    uint8_t default_payment;
};

struct engine_settings {
    struct flow_settings flows;
    struct port_map ports;
    struct subscriber_settings subscribers;
    struct radius_settings radius;
    struct rules rules;
};

void engine_settings_init(struct engine_settings *settings);
void engine_settings_free(struct engine_settings *settings);

extern const struct config_field flow_fields[];
extern const struct config_field subscriber_fields[];

int static_subscribers_load(const char *path, struct static_subscribers *subscribers);
