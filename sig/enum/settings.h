/* The operator's ENUM servers. */
#pragma once

#include "common/address.h"

struct enum_server {
    struct address address;
    uint32_t port; /* 0 for 53 */
};

struct enum_settings {
    struct {
        struct enum_server *items;
        size_t count;
    } servers;
    const char *suffix;
    uint64_t timeout; /* for each server */
};
