#include "control/desk.h"

#include <poll.h>
#include <unistd.h>

#include "common/bearer.h"
#include "common/file.h"
#include "common/socket.h"

#define DESK_SOCKET "desk.sock"
#define PATIENCE_MS 1000

/* An answer fits the socket's buffer, so control never waits for the asker. */
static void on_question(struct watch *watch)
{
    struct desk *desk = CONTAINER_OF(watch, struct desk, visitor);
    char msisdn[IDENTITY_DIGITS_MAX + 1];
    struct buffer text = {0};

    if (!socket_fill(watch->fd, &text, KIB) && !bearer_identity_parse(span_trim(buffer_span(&text)), msisdn)) {
        json_t *answer = json_pack("{s:[],s:[],s:[]}", "bearers", "quotas", "calls");

        desk->describe(desk->context, msisdn, answer);
        text.len = 0;
        json_append(answer, &text);
        json_decref(answer);
        socket_flush(watch->fd, &text);
    }
    buffer_free(&text);
    loop_close(desk->loop, watch);
}

static void on_visitor(struct watch *watch)
{
    struct desk *desk = CONTAINER_OF(watch, struct desk, listener);
    int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0)
        return;
    loop_close(desk->loop, &desk->visitor);
    desk->visitor = (struct watch){.ready = on_question, .fd = fd};
    loop_watch(desk->loop, &desk->visitor, false);
}

int desk_open(struct desk *desk, struct loop *loop, const char *state_dir)
{
    desk->loop = loop;
    desk->listener = (struct watch){.ready = on_visitor, .fd = socket_listen_local(state_dir, DESK_SOCKET)};
    if (desk->listener.fd < 0)
        return desk->listener.fd;
    loop_watch(loop, &desk->listener, false);
    return 0;
}

void desk_close(struct desk *desk)
{
    if (!desk->loop)
        return;
    loop_close(desk->loop, &desk->visitor);
    loop_close(desk->loop, &desk->listener);
}

json_t *desk_ask(const char *state_dir, const char *msisdn)
{
    int fd = socket_connect_local(state_dir, DESK_SOCKET);
    struct buffer text = {0};

    if (fd < 0)
        return NULL;
    buffer_printf(&text, "%s\n", msisdn);
    socket_flush(fd, &text);
    while (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, PATIENCE_MS) > 0 && !socket_fill(fd, &text, 64 * KIB))
        continue;
    json_t *answer = text.len ? json_loadb((const char *)text.data, text.len, 0, NULL) : NULL;
    buffer_free(&text);
    close(fd);
    return answer;
}
