#include "sig/link/link.h"

#include <errno.h>
#include <unistd.h>

#include "common/log.h"
#include "common/socket.h"

#define LENGTH_LEN 2
#define READ_SIZE (256 * KIB)
/* A peer this far behind is dropped, and catches up when it connects again. */
#define BACKLOG_MAX (1024 * MIB)

const char *const quota_state_names[] = {"no grant", "granted", "final grant", "blocked", "billed from records"};

void link_code_binding(struct codec *codec, struct binding *binding)
{
    CODE(codec, binding->session);
    CODE(codec, binding->credit);
    CODE(codec, binding->rank);
    CODE(codec, binding->nsapi);
    CODE(codec, binding->since_us);
    CODE(codec, binding->signalled_us);
    CODE(codec, binding->timestamp_s);
    CODE(codec, binding->gateway_name);
    codec_bytes(codec, &binding->gateway, sizeof binding->gateway);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        codec_prefix(codec, &binding->addresses[slot]);
    codec_bearer(codec, &binding->bearer);
}

static void code_message(struct codec *codec, struct link_message *message)
{
    uint8_t kind = CODE_UP_TO(codec, message->kind, LINK_KIND_COUNT - 1);

    if (kind == LINK_HELLO)
        CODE(codec, message->version);
    CODE(codec, message->id);
    if (kind == LINK_BIND || kind == LINK_DEPARTED)
        link_code_binding(codec, &message->binding);
    if (kind == LINK_GRANT || kind == LINK_RECALL || kind == LINK_USAGE) {
        CODE(codec, message->rating_group);
        CODE_UP_TO(codec, message->unit, UNIT_COUNT - 1);
        CODE_UP_TO(codec, message->reason, REPORT_FORCED);
    }
    if (kind == LINK_GRANT) {
        CODE_UP_TO(codec, message->grant.state, QUOTA_OFFLINE);
        CODE(codec, message->grant.limit);
        CODE(codec, message->grant.threshold);
        CODE_TEXT(codec, message->grant.redirect);
    } else if (kind == LINK_RECALL) {
        CODE(codec, message->all_groups);
        CODE(codec, message->idle_us);
    } else if (kind == LINK_MEDIA) {
        codec_bytes(codec, message->media.addresses, sizeof message->media.addresses);
        CODE(codec, message->media.ports[0]);
        CODE(codec, message->media.ports[1]);
        CODE(codec, message->media.kbps);
        codec_bytes(codec, &message->media.key.gateway, sizeof message->media.key.gateway);
        CODE(codec, message->media.key.charging_id);
    } else if (kind == LINK_USAGE) {
        CODE(codec, message->usage.used[0]);
        CODE(codec, message->usage.used[1]);
        CODE(codec, message->usage.held);
        CODE(codec, message->usage.wants_more);
    }
}

void link_detach(struct link *link)
{
    if (!link_is_attached(link))
        return;
    loop_close(link->loop, &link->watch);
    buffer_free(&link->in);
    buffer_free(&link->out);
    link->greeted = false;
    link->lost(link);
}

/* Bytes after the known fields are passed over, so a version can gain some. */
static bool take_message(struct link *link, struct span bytes)
{
    struct codec codec = {.in.rest = bytes};
    struct link_message message;

    memset(&message, 0, sizeof message);
    code_message(&codec, &message);
    if (message.kind == LINK_HELLO && message.version != LINK_VERSION)
        return log_fail(false,
                        "inline and control speak versions %u and %d of their link; run the same release of both",
                        message.version, LINK_VERSION);
    if (codec.in.failed || link->greeted == (message.kind == LINK_HELLO))
        return log_fail(
            false, "a malformed message came over the link between inline and control; run the same release of both");
    link->greeted = true;
    link->receive(link, &message);
    return true;
}

static void on_ready(struct watch *watch)
{
    struct link *link = (struct link *)watch;
    struct buffer *in = &link->in;
    bool is_sound = !socket_fill(watch->fd, in, READ_SIZE);
    struct span rest = buffer_span(in);
    for (struct reader reader = {rest, false}; is_sound; rest = reader.rest) {
        struct span bytes = reader_vector(&reader, LENGTH_LEN);
        if (reader.failed)
            break;
        is_sound = take_message(link, bytes);
    }
    memmove(in->data, rest.data, in->len = rest.len);
    if (!is_sound)
        link_detach(link);
}

void link_attach(struct link *link, struct loop *loop, int fd)
{
    link->watch = (struct watch){.ready = on_ready, .fd = fd};
    link->loop = loop;
    loop_watch(loop, &link->watch, false);
}

void link_send(struct link *link, const struct link_message *message)
{
    struct link_message copy = *message;
    size_t start = link->out.len;

    if (!link_is_attached(link))
        return;
    buffer_append(&link->out, SPAN("\0\0"));
    code_message(&(struct codec){.out = &link->out}, &copy);
    store_be16(link->out.data + start, link->out.len - start - LENGTH_LEN);
}

void link_flush(struct link *link)
{
    struct buffer *out = &link->out;

    if (!out->len)
        return;
    if (socket_flush(link->watch.fd, out) < 0 || out->len > BACKLOG_MAX)
        link_detach(link);
    else
        loop_watch(link->loop, &link->watch, out->len);
}
