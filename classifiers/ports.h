/* Which module is asked first about a flow. */
#pragma once

#include "classifiers/module.h"
#include "common/config.h"

struct port_map {
    uint8_t modules[2][UINT16_MAX + 1]; /* UDP, then TCP */
};

void port_map_init(struct port_map *map);
/* A mapping from module keys to lists of ports. A list replaces that module's default ports. */
config_read_fn port_map_read;

static inline uint8_t port_map_get(const struct port_map *map, uint8_t transport, uint16_t port)
{
    return transport == IPPROTO_TCP || transport == IPPROTO_UDP ? map->modules[transport == IPPROTO_TCP][port]
                                                                : MODULE_NONE;
}
