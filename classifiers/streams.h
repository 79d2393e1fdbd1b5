/* RTSP streams. A stream outlives any one flow, and owns the clock of its playing time. */
#pragma once

#include "classifiers/session.h"

enum stream_state {
    STREAM_READY,
    STREAM_PLAYING,
    STREAM_ENDED,
};

struct stream {
    struct label label; /* what its media flows are called */
    uint64_t id;        /* never 0, and never used again */
    uint64_t active_us;
    uint64_t played_us;
    uint64_t seconds_counted;
    uint8_t state;
};

struct streams *streams_create(void);
void streams_free(struct streams *streams);

/* A stream named like `label`. When the table is full, one of the stalest makes way. */
struct stream *stream_open(struct session *session, const struct label *label);
/* NULL for 0 and for a stream that has made way. */
struct stream *stream_get(const struct classifier *classifier, uint64_t id);
/* Brings the playing time up to now. Whole seconds not yet in any record go to the packet being fed. */
void stream_tick(struct session *session, enum toward toward, struct stream *stream);
/* Gives a transaction the stream's names and settles it. */
void stream_lend_label(struct session *session, const struct stream *stream, uint16_t transaction);

/* By RTSP session id, which may come back on another connection. */
void stream_name(struct session *session, const struct stream *stream, uint64_t session_hash);
struct stream *stream_by_name(const struct session *session, uint64_t session_hash);

/* By the UDP port on which the client awaits media from a server. */
void stream_expect(struct session *session, const struct stream *stream, struct endpoint client,
                   const struct address *server);
struct stream *stream_expecting(const struct classifier *classifier, struct endpoint client,
                                const struct address *server, uint64_t clock_us);
