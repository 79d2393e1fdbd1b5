/* Socket addresses and listeners. All descriptors are non-blocking. */
#pragma once

#include <netinet/in.h>

#include "common/address.h"
#include "common/memory.h"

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

/* In these two, `what` names the service in the error. */
int socket_bind_udp(const struct address *address, uint32_t port, const char *what);
int socket_listen_tcp(const struct address *address, uint32_t port, const char *what);
/* A Unix stream socket in a directory whose path may be of any length. The first logs its failure; the second does not.
 */
int socket_listen_local(const char *directory, const char *name);
int socket_connect_local(const char *directory, const char *name);
int socket_accept(int listener, struct address *peer);
/* These move what they can without waiting, and fail once the connection is gone. */
int socket_fill(int fd, struct buffer *in, size_t most);
int socket_flush(int fd, struct buffer *out);
