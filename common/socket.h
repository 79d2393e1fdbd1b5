/* Socket addresses and listeners. All descriptors are non-blocking. */
#pragma once

#include <netinet/in.h>

#include "common/address.h"

struct socket_address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
    socklen_t len;
};

struct socket_address socket_address(const struct address *address, uint32_t port);
struct address socket_host(const struct sockaddr *address);

/* A bound UDP socket. `what` names the service in the error. */
int socket_bind_udp(const struct address *address, uint32_t port, const char *what);
/* A Unix stream socket in a directory whose path may be of any length. The first logs its failure; the second does not.
 */
int socket_listen_local(const char *directory, const char *name);
int socket_connect_local(const char *directory, const char *name);
