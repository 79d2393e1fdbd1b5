/* One of the two DPDK ports. */
#pragma once

#include <stdatomic.h>

#include "dataplane/dpdk/interface.h"
#include "dataplane/dpdk/settings.h"

enum port_kind {
    PORT_PCI,
    PORT_INTERFACE,
    PORT_VIRTUAL,
};

struct port {
    const char *role; /* "access" or "network" */
    const char *name; /* as the user gave it */
    enum port_kind kind;
    struct interface interface;
    uint32_t frame_max;
    uint16_t id;
    uint16_t queues;
    bool is_memif, gets_copies, is_attached, is_started;
    atomic_bool has_link;
};

/* The memory that ports without hugepages draw on. */
size_t ports_memory_mib(const struct port ports[2], uint32_t workers);

/* Before the EAL starts: works out what `name` is. */
int port_identify(struct port *port, const char *role, const char *name, uint32_t mtu);
/* Does all that can be done before they take frames, and sets how many lanes they can feed: one for each worker, or
 * one. */
int ports_prepare(struct port ports[2], const struct inline_settings *settings, size_t *lanes);
int ports_start(struct port ports[2], const struct inline_settings *settings, size_t lanes);
/* Throws away the frames that AF_PACKET has copied while the bypass was forwarding them. */
void port_discard_copies(const struct port *port);
void port_check_link(struct port *port);
/* Returns how many frames the port dropped before they were read. */
uint64_t port_close(struct port *port);
