/* What the configuration says to `inline`. It needs no DPDK, so that every command can check it. */
#pragma once

#include "common/address.h"
#include "dataplane/credit/table.h"

enum driver {
    DRIVER_AUTO,
    DRIVER_AF_XDP,
    DRIVER_AF_PACKET,
};

enum dispatch {
    DISPATCH_AUTO,
    DISPATCH_SOFTWARE,
    DISPATCH_QUEUES,
};

enum on_failure {
    ON_FAILURE_BYPASS,
    ON_FAILURE_CLOSED,
};

struct inline_settings {
    const char *access, *network;
    uint32_t workers;
    uint32_t mtu;   /* of ports that are not kernel interfaces */
    uint8_t driver; /* for kernel interfaces */
    uint8_t dispatch;
    uint8_t on_failure;
    const char *recovery_dir;
    bool busy_poll;
    struct u32_list cores;
    struct prefix_list gtp_endpoints;
    struct string_list eal;
    struct enforcement credit;
    bool has_control; /* the configuration has a control role, so there is credit to enforce */
};

void inline_settings_init(struct inline_settings *settings);
extern const struct config_field inline_fields[];
