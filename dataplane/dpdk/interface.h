/* What the kernel knows about a network interface. */
#pragma once

#include "common/util.h"

struct interface {
    uint32_t mtu;
    uint16_t queues;
};

bool interface_exists(const char *name);
/* Fails unless it is up, and warns of settings that would break forwarding. */
int interface_examine(const char *name, struct interface *interface);
bool interface_has_carrier(const char *name);
/* A packet socket also sees what the host itself sends, which must not be forwarded. This turns that off. */
void interface_ignore_outgoing(void);
