#include "common/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/log.h"

#define RECEIVE_BUFFER (4 * MIB)

struct socket_address socket_address(const struct address *address, uint32_t port)
{
    struct socket_address result = {.v6 = {.sin6_family = AF_INET6, .sin6_port = htons((uint16_t)port)},
                                    .len = sizeof result.v6};

    if (address_is_v4(address)) {
        result.v4.sin_family = AF_INET;
        result.len = sizeof result.v4;
        memcpy(&result.v4.sin_addr, address->bytes + ADDRESS_V4_OFFSET, sizeof result.v4.sin_addr);
    } else {
        memcpy(&result.v6.sin6_addr, address->bytes, sizeof address->bytes);
    }
    return result;
}

struct address socket_host(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET)
        return address_from_v4((const uint8_t *)&((const struct sockaddr_in *)address)->sin_addr);
    return address_from_v6(((const struct sockaddr_in6 *)address)->sin6_addr.s6_addr);
}

static int serve(int type, const struct address *address, uint32_t port, const char *what)
{
    struct socket_address local = socket_address(address, port);
    int fd = socket(local.any.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd >= 0 && type == SOCK_STREAM)
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    else if (fd >= 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER}, sizeof(int));
    if (fd >= 0 && !bind(fd, &local.any, local.len) && (type != SOCK_STREAM || !listen(fd, SOMAXCONN)))
        return fd;
    int error = log_errno("cannot serve %s on %s port %u", what, address_text(address).text, port);
    if (fd >= 0)
        close(fd);
    return error;
}

int socket_bind_udp(const struct address *address, uint32_t port, const char *what)
{
    return serve(SOCK_DGRAM, address, port, what);
}

int socket_listen_tcp(const struct address *address, uint32_t port, const char *what)
{
    return serve(SOCK_STREAM, address, port, what);
}

/* The address holds only 107 bytes, so the path goes through a descriptor of the directory. */
static int open_local(const char *directory, const char *name, bool listens)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int at = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int fd = at < 0 ? -1 : socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool failed = fd < 0;

    snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s", at, name);
    if (!failed && listens) {
        unlinkat(at, name, 0);
        failed = fchmod(fd, 0600) < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) < 0 || listen(fd, 4) < 0;
    } else if (!failed) {
        failed = connect(fd, (struct sockaddr *)&address, sizeof address) < 0;
    }
    int result = failed ? -errno : fd;
    if (failed && fd >= 0)
        close(fd);
    if (at >= 0)
        close(at);
    return result;
}

int socket_listen_local(const char *directory, const char *name)
{
    int fd = open_local(directory, name, true);
    return fd < 0 ? log_fail(fd, "cannot listen at %s/%s: %s; check the state directory's permissions", directory, name,
                             strerror(-fd))
                  : fd;
}

int socket_connect_local(const char *directory, const char *name)
{
    return open_local(directory, name, false);
}

int socket_accept(int listener, struct address *peer)
{
    struct socket_address remote = {.len = sizeof remote.v6};
    int fd = accept4(listener, &remote.any, &remote.len, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0)
        return -errno;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    *peer = socket_host(&remote.any);
    return fd;
}

int socket_fill(int fd, struct buffer *in, size_t most)
{
    ssize_t got = read(fd, buffer_reserve(in, most), most);

    in->len += got > 0 ? (size_t)got : 0;
    return got > 0 || (got < 0 && (errno == EAGAIN || errno == EINTR)) ? 0 : -EPIPE;
}

int socket_flush(int fd, struct buffer *out)
{
    ssize_t sent = out->len ? send(fd, out->data, out->len, MSG_NOSIGNAL) : 0;

    if (sent > 0)
        memmove(out->data, out->data + sent, out->len -= (size_t)sent);
    return sent < 0 && errno != EAGAIN && errno != EINTR ? -EPIPE : 0;
}
