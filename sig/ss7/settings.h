/* The `ss7` section of the configuration. */
#pragma once

#include "common/address.h"
#include "common/config.h"

enum ss7_protocol {
    SS7_M3UA,
    SS7_IPA,
};

struct ss7_settings {
    uint8_t protocol;
    struct address address, local_address; /* the STP's, and ours toward it */
    uint32_t port;                         /* 0 for the protocol's usual one */
    uint32_t point_code, remote_point_code;
    uint32_t routing_context;
    const char *global_title; /* NULL when SS7 is not configured */
    uint64_t timeout;
};

void ss7_settings_init(struct ss7_settings *settings);
extern const struct config_field ss7_fields[];
