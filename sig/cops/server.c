#include "sig/cops/server.h"

#include <errno.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/socket.h"

#define READ_SIZE (64 * KIB)
/* A gateway that leaves this much unread is dropped. */
#define BACKLOG_MAX (4 * MIB)

#define EACH_CONNECTION(connection, server)                             \
    for (struct cops_connection * (connection) = (server)->connections; \
         (connection) < (server)->connections + COPS_GATEWAYS_MAX; (connection)++)

static bool flush(struct cops_connection *connection)
{
    return !socket_flush(connection->watch.fd, &connection->out) && connection->out.len <= BACKLOG_MAX;
}

static void drop(struct cops_connection *connection)
{
    struct loop *loop = connection->server->loop;

    flush(connection);
    loop_close(loop, &connection->watch);
    timer_stop(&loop->timers, &connection->silence);
    buffer_free(&connection->in);
    buffer_free(&connection->out);
    connection->id = 0;
    connection->is_open = false;
}

static void on_silence(struct timer *timer)
{
    struct cops_connection *connection = CONTAINER_OF(timer, struct cops_connection, silence);

    cops_write_close(&connection->out, COPS_CLIENT_GO, COPS_SILENT);
    drop(connection);
}

static void expect_more(struct cops_connection *connection)
{
    const struct cops_server *server = connection->server;

    timer_start(&server->loop->timers, &connection->silence, clock_now_us() + server->settings->keep_alive);
}

static void take_message(struct cops_connection *connection, struct span bytes)
{
    struct cops_server *server = connection->server;
    struct buffer *out = &connection->out;
    struct cops_message message;
    bool is_sound = !cops_parse(&server->settings->pib, bytes, &message);

    if (!is_sound || (message.operation <= COPS_DELETE && (!connection->is_open || message.client != COPS_CLIENT_GO))) {
        server->counters.malformed++;
        if (!connection->is_open)
            cops_write_close(out, message.client, COPS_BAD_MESSAGE);
        else if (message.operation == COPS_REQUEST && message.handle.len)
            cops_write_error(out, message.handle, COPS_BAD_MESSAGE);
        return;
    }
    expect_more(connection);
    if (message.operation == COPS_KEEP_ALIVE)
        cops_write_keep_alive(out);
    else if (message.operation <= COPS_DELETE)
        server->take(server, connection->id, &message);
    else if (message.client == COPS_CLIENT_GO)
        connection->is_open = message.operation == COPS_OPEN;
    if (message.operation == COPS_OPEN && message.client == COPS_CLIENT_GO)
        cops_write_accept(out, (uint32_t)(server->settings->keep_alive / SECOND_US));
    else if (message.operation == COPS_OPEN)
        cops_write_close(out, message.client, COPS_UNSUPPORTED_CLIENT);
}

static void on_ready(struct watch *watch)
{
    struct cops_connection *connection = (struct cops_connection *)watch;
    struct buffer *in = &connection->in;
    bool is_alive = !socket_fill(watch->fd, in, READ_SIZE);
    struct span rest = buffer_span(in);
    ssize_t len;

    for (; (len = cops_length(rest)) > 0 && (size_t)len <= rest.len; rest = span_after(rest, (size_t)len))
        take_message(connection, span_head(rest, (size_t)len));
    memmove(in->data, rest.data, in->len = rest.len);
    /* Where the next message starts is no longer known. */
    if (len < 0) {
        connection->server->counters.malformed++;
        cops_write_close(&connection->out, COPS_CLIENT_GO, COPS_BAD_MESSAGE);
    }
    if (len < 0 || !is_alive || !flush(connection))
        drop(connection);
    else
        loop_watch(connection->server->loop, watch, connection->out.len);
}

static void on_connection(struct watch *watch)
{
    struct cops_server *server = CONTAINER_OF(watch, struct cops_server, listener);
    struct address peer;
    int fd = socket_accept(watch->fd, &peer);

    if (fd < 0)
        return;
    EACH_CONNECTION (connection, server) {
        if (connection->id || !prefix_list_contains(&server->settings->gateways, &peer))
            continue;
        *connection = (struct cops_connection){
            {.ready = on_ready, .fd = fd}, server, ++server->last_id, .silence.expire = on_silence};
        loop_watch(server->loop, &connection->watch, false);
        expect_more(connection);
        return;
    }
    server->counters.untrusted++;
    close(fd);
}

int cops_server_open(struct cops_server *server, const struct cops_settings *settings, struct loop *loop)
{
    server->settings = settings;
    server->loop = loop;
    server->listener =
        (struct watch){.ready = on_connection, .fd = socket_listen_tcp(&settings->address, settings->port, "COPS")};
    if (server->listener.fd < 0)
        return server->listener.fd;
    loop_watch(loop, &server->listener, false);
    return 0;
}

void cops_server_close(struct cops_server *server)
{
    EACH_CONNECTION (connection, server) {
        if (!connection->id)
            continue;
        cops_write_close(&connection->out, COPS_CLIENT_GO, COPS_SHUTTING_DOWN);
        drop(connection);
    }
    if (server->loop)
        loop_close(server->loop, &server->listener);
}

size_t cops_server_gateways(const struct cops_server *server)
{
    size_t count = 0;

    for (size_t i = 0; i < COPS_GATEWAYS_MAX; i++)
        count += server->connections[i].is_open;
    return count;
}

void cops_server_decide(struct cops_server *server, uint64_t id, const struct cops_message *request,
                        const struct cops_verdict *verdict)
{
    EACH_CONNECTION (connection, server) {
        if (connection->id != id || !connection->is_open)
            continue;
        cops_write_decision(&connection->out, &server->settings->pib, request, verdict);
        loop_watch(server->loop, &connection->watch, true);
    }
}
