#include "classifiers/streams.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"

#define STREAMS_MAX 65536
#define CANDIDATES 16
#define REMEMBERED_US DAY_US
/* Media that was on its way when TEARDOWN passed still belongs to the stream. */
#define AFTER_END_US (10 * SECOND_US)

enum key_kind {
    KEY_NAME = 0x7274737001,
    KEY_PORT,
};

struct streams {
    struct stream *slots;
    uint64_t last_id; /* an id's slot is the id modulo STREAMS_MAX */
};

struct streams *streams_create(void)
{
    struct streams *streams = memory_alloc(sizeof *streams);
    streams->slots = memory_map(STREAMS_MAX * sizeof *streams->slots);
    return streams;
}

void streams_free(struct streams *streams)
{
    memory_unmap(streams->slots, STREAMS_MAX * sizeof *streams->slots);
    free(streams);
}

static struct stream *slot_of(const struct streams *streams, uint64_t id)
{
    return &streams->slots[id % STREAMS_MAX];
}

static void copy_names(struct label *to, const struct label *from, struct heap *names)
{
    struct label_text text = label_read(from, names);

    label_write(to, names, &text);
    to->app = from->app;
    to->category = from->category;
}

struct stream *stream_open(struct session *session, const struct label *label)
{
    struct streams *streams = session->classifier->streams;
    uint64_t id = streams->last_id + 1;

    for (uint64_t other = id + 1; other <= streams->last_id + CANDIDATES; other++)
        if (slot_of(streams, other)->active_us < slot_of(streams, id)->active_us)
            id = other;
    streams->last_id = id;

    struct stream *stream = slot_of(streams, id);
    label_clear_text(&stream->label, &session->classifier->names);
    *stream = (struct stream){.id = id, .active_us = session->clock_us, .label.control_port = session->server.port};
    copy_names(&stream->label, label, &session->classifier->names);
    return stream;
}

struct stream *stream_get(const struct classifier *classifier, uint64_t id)
{
    struct stream *stream = slot_of(classifier->streams, id);
    return id && stream->id == id ? stream : NULL;
}

void stream_tick(struct session *session, enum toward toward, struct stream *stream)
{
    if (stream->state == STREAM_ENDED || session->clock_us < stream->active_us)
        return;
    if (stream->state == STREAM_PLAYING)
        stream->played_us += session->clock_us - stream->active_us;
    stream->active_us = session->clock_us;

    uint64_t seconds = (stream->played_us + SECOND_US / 2) / SECOND_US;
    if (seconds > stream->seconds_counted)
        session_count_seconds(session, toward, seconds - stream->seconds_counted);
    stream->seconds_counted = seconds;
}

void stream_lend_label(struct session *session, const struct stream *stream, uint16_t transaction)
{
    struct label *label = session_label(session, transaction);

    if (!label)
        return;
    copy_names(label, &stream->label, &session->classifier->names);
    label->control_port = stream->label.control_port;
    session_settle(session, transaction);
}

static uint64_t key_of(enum key_kind kind, const struct address *client, const struct address *server, uint64_t detail)
{
    return hash_add(address_hash(address_hash(hash_secret() + kind, client), server), detail);
}

void stream_name(struct session *session, const struct stream *stream, uint64_t session_hash)
{
    memo_put(&session->classifier->memo,
             key_of(KEY_NAME, session->client.address, session->server.address, session_hash), stream->id,
             session->clock_us + REMEMBERED_US);
}

struct stream *stream_by_name(const struct session *session, uint64_t session_hash)
{
    uint64_t key = key_of(KEY_NAME, session->client.address, session->server.address, session_hash);
    struct stream *stream =
        stream_get(session->classifier, memo_get(&session->classifier->memo, key, session->clock_us));
    return stream && stream->state != STREAM_ENDED ? stream : NULL;
}

void stream_expect(struct session *session, const struct stream *stream, struct endpoint client,
                   const struct address *server)
{
    memo_put(&session->classifier->memo, key_of(KEY_PORT, client.address, server, client.port), stream->id,
             session->clock_us + REMEMBERED_US);
}

struct stream *stream_expecting(const struct classifier *classifier, struct endpoint client,
                                const struct address *server, uint64_t clock_us)
{
    if (!classifier->streams->last_id)
        return NULL;
    struct stream *stream = stream_get(
        classifier, memo_get(&classifier->memo, key_of(KEY_PORT, client.address, server, client.port), clock_us));
    return stream && (stream->state != STREAM_ENDED || clock_us < stream->active_us + AFTER_END_US) ? stream : NULL;
}
