/* The framing that HTTP/1 and RTSP share: a start line, header lines, and a body by length or in chunks. */
#pragma once

#include "classifiers/gather.h"
#include "classifiers/module.h"

enum message_phase {
    PHASE_IDLE,
    PHASE_START_LINE,
    PHASE_HEADERS,
    PHASE_BODY,
    PHASE_CHUNK_SIZE,
    PHASE_CHUNK,
    PHASE_TRAILERS,
    PHASE_FRAME_HEADER,
    PHASE_UNTIL_CLOSE,
    PHASE_LOST,
};

enum message_event {
    MESSAGE_NEEDS_MORE,
    MESSAGE_BEGINS, /* the input now starts at the message's first byte */
    MESSAGE_START_LINE,
    MESSAGE_HEADER,
    MESSAGE_HEAD_ENDS, /* answer with message_expect_body() */
    MESSAGE_BODY,
    MESSAGE_MALFORMED,
};

enum message_body {
    BODY_NONE,
    BODY_IF_DECLARED,
    BODY_ELSE_UNTIL_CLOSE,
};

/* One direction of a connection. Starts zeroed. */
struct message {
    uint64_t remaining;
    struct gather line;
    uint32_t head_len;
    uint8_t phase;
    bool has_length : 1;
    bool chunked : 1;
    bool line_is_cut : 1;
    bool line_was_returned : 1;
    bool has_frames : 1; /* RTSP's interleaved binary frames may stand between messages */
};

/* Consumes input up to the next event. `*content` is the line or the piece of body, valid until the next call. */
enum message_event message_next(struct message *message, struct heap *heap, struct span *input, struct span *content);
void message_expect_body(struct message *message, enum message_body body);
/* Passes over as much of the body as is known to follow, and returns how much that is. */
uint32_t message_skip(struct message *message);
/* False when the gap took more than body, so that the framing is lost until the caller sets PHASE_IDLE. */
bool message_gap(struct message *message, struct heap *heap, uint32_t len);
/* The start line so far, when one is being gathered. */
struct span message_partial_start_line(const struct message *message, const struct heap *heap);

static inline bool message_in_head(const struct message *message)
{
    return message->phase == PHASE_START_LINE || message->phase == PHASE_HEADERS;
}

/* If `line` is the header `name` (given in lower case, with its colon), sets `*value`. */
static inline bool message_header_is(struct span line, struct span name, struct span *value)
{
    if (line.len < name.len || line.data[name.len - 1] != ':' || !span_starts_nocase(line, name))
        return false;
    *value = span_trim(span_after(line, name.len));
    return true;
}

struct request_line {
    struct span method, target, version;
};

/* Also takes a line that is cut short, which then has no version. */
bool message_parse_request(struct span line, struct request_line *request);
/* 0 when the line is no status line of `protocol`, which is "HTTP/" or "RTSP/". */
uint16_t message_parse_status(struct span line, struct span protocol);
/* Whether `data` starts a request or a response of `protocol`. */
enum probe_answer message_probe(struct span data, struct span protocol, bool final);
