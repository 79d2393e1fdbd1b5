#include "classifiers/message.h"

#include "common/number.h"

#define LINE_KEPT_MAX (URL_MAX + 64)
#define HEAD_MAX (256 * KIB)
/* Far less than half the sequence space, so that comparisons stay meaningful. */
#define SKIP_MAX (1u << 29)
#define FRAME_HEADER_LEN 4

static enum message_event lose(struct message *message)
{
    message->phase = PHASE_LOST;
    return MESSAGE_MALFORMED;
}

static void forget_line(struct message *message, struct heap *heap)
{
    gather_clear(&message->line, heap);
    message->line_was_returned = message->line_is_cut = false;
}

/* False when the line is not complete yet. A very long line yields its start only. */
static bool take_line(struct message *message, struct heap *heap, struct span *input, struct span *line)
{
    size_t available = input->len;

    *line = span_cut(input, '\n');
    bool complete = line->len < available;
    message->head_len += (uint32_t)(available - input->len);
    if (UNLIKELY(!complete || message->line.len || message->line_is_cut)) {
        if (!message->line_is_cut)
            message->line_is_cut = !gather_add(&message->line, heap, *line, LINE_KEPT_MAX);
        *line = gather_span(&message->line, heap);
        message->line_was_returned = complete;
    }
    if (line->len && line->data[line->len - 1] == '\r')
        line->len--;
    return complete;
}

static enum message_event on_header(struct message *message, struct span line)
{
    struct span value;
    uint64_t length;

    if (!line.len)
        return message->line_is_cut ? lose(message) : MESSAGE_HEAD_ENDS;
    if (message_header_is(line, SPAN("content-length:"), &value)) {
        if (number_parse(span_trim(span_cut(&value, ',')), INT64_MAX, &length) < 0 ||
            (message->has_length && length != message->remaining))
            return lose(message);
        message->has_length = true;
        message->remaining = length;
    } else if (message_header_is(line, SPAN("transfer-encoding:"), &value)) {
        message->chunked = span_contains_nocase(value, SPAN("chunked"));
    }
    return MESSAGE_HEADER;
}

static enum message_event on_chunk_size(struct message *message, struct span line)
{
    if (!line.len) /* the line end after a chunk */
        return MESSAGE_NEEDS_MORE;
    if (number_parse_hex(span_trim(span_cut(&line, ';')), INT64_MAX, &message->remaining) < 0)
        return lose(message);
    message->phase = message->remaining ? PHASE_CHUNK : PHASE_TRAILERS;
    message->head_len = 0;
    return MESSAGE_NEEDS_MORE;
}

static enum message_event read_line(struct message *message, struct heap *heap, struct span *input, struct span *line)
{
    bool complete = take_line(message, heap, input, line);

    if (message->head_len > HEAD_MAX)
        return lose(message);
    if (!complete)
        return MESSAGE_NEEDS_MORE;
    switch (message->phase) {
    case PHASE_START_LINE:
        message->phase = PHASE_HEADERS;
        return MESSAGE_START_LINE;
    case PHASE_HEADERS:
        return on_header(message, *line);
    case PHASE_CHUNK_SIZE:
        return on_chunk_size(message, *line);
    default:
        message->phase = line->len ? PHASE_TRAILERS : PHASE_IDLE;
        return MESSAGE_NEEDS_MORE;
    }
}

static bool in_counted_body(const struct message *message)
{
    return message->phase == PHASE_BODY || message->phase == PHASE_CHUNK;
}

static void consume_body(struct message *message, uint64_t len)
{
    message->remaining -= len;
    if (!message->remaining)
        message->phase = message->phase == PHASE_CHUNK ? PHASE_CHUNK_SIZE : PHASE_IDLE;
}

static enum message_event read_between_messages(struct message *message, struct span *input)
{
    uint8_t first = input->data[0];

    if (first == '\r' || first == '\n') {
        *input = span_after(*input, 1);
        return MESSAGE_NEEDS_MORE;
    }
    message->remaining = message->head_len = 0;
    message->has_length = message->chunked = false;
    message->phase = message->has_frames && first == '$' ? PHASE_FRAME_HEADER : PHASE_START_LINE;
    return message->phase == PHASE_START_LINE ? MESSAGE_BEGINS : MESSAGE_NEEDS_MORE;
}

static void read_frame_header(struct message *message, struct span *input)
{
    message->remaining = (message->remaining << 8 | input->data[0]) & UINT16_MAX;
    *input = span_after(*input, 1);
    if (++message->head_len == FRAME_HEADER_LEN)
        message->phase = message->remaining ? PHASE_BODY : PHASE_IDLE;
}

enum message_event message_next(struct message *message, struct heap *heap, struct span *input, struct span *content)
{
    enum message_event event = MESSAGE_NEEDS_MORE;

    while (event == MESSAGE_NEEDS_MORE) {
        if (UNLIKELY(message->line_was_returned))
            forget_line(message, heap);
        if (!input->len || message->phase == PHASE_LOST)
            break;
        if (message->phase == PHASE_IDLE) {
            event = read_between_messages(message, input);
        } else if (message->phase == PHASE_FRAME_HEADER) {
            read_frame_header(message, input);
        } else if (in_counted_body(message) || message->phase == PHASE_UNTIL_CLOSE) {
            *content = in_counted_body(message) ? span_head(*input, message->remaining) : *input;
            *input = span_after(*input, content->len);
            if (in_counted_body(message))
                consume_body(message, content->len);
            event = MESSAGE_BODY;
        } else {
            event = read_line(message, heap, input, content);
        }
    }
    if (event == MESSAGE_MALFORMED)
        forget_line(message, heap);
    return event;
}

void message_expect_body(struct message *message, enum message_body body)
{
    if (body != BODY_NONE && message->chunked)
        message->phase = PHASE_CHUNK_SIZE;
    else if (body != BODY_NONE && message->remaining)
        message->phase = PHASE_BODY;
    else if (body == BODY_ELSE_UNTIL_CLOSE && !message->has_length)
        message->phase = PHASE_UNTIL_CLOSE;
    else
        message->phase = PHASE_IDLE;
}

uint32_t message_skip(struct message *message)
{
    if (message->phase == PHASE_UNTIL_CLOSE)
        return SKIP_MAX;
    if (!in_counted_body(message))
        return 0;
    uint32_t len = (uint32_t)min_u64(message->remaining, SKIP_MAX);
    consume_body(message, len);
    return len;
}

bool message_gap(struct message *message, struct heap *heap, uint32_t len)
{
    if (message->phase == PHASE_UNTIL_CLOSE)
        return true;
    if (in_counted_body(message) && len <= message->remaining) {
        consume_body(message, len);
        return true;
    }
    forget_line(message, heap);
    message->phase = PHASE_LOST;
    return false;
}

struct span message_partial_start_line(const struct message *message, const struct heap *heap)
{
    return message->phase == PHASE_START_LINE ? gather_span(&message->line, heap) : SPAN_NONE;
}

static size_t method_len(struct span line)
{
    size_t len = 0;
    while (len < line.len && ((line.data[len] >= 'A' && line.data[len] <= 'Z') ||
                              (len && (line.data[len] == '-' || line.data[len] == '_'))))
        len++;
    return len;
}

bool message_parse_request(struct span line, struct request_line *request)
{
    size_t len = method_len(line);

    if (len < 3 || len > METHOD_MAX || len == line.len || line.data[len] != ' ')
        return false;
    request->method = span_head(line, len);
    request->target = span_trim(span_after(line, len));
    request->version = SPAN_NONE;
    /* From the end, because clients do send spaces in targets. */
    const uint8_t *space = memrchr(request->target.data, ' ', request->target.len);
    if (space) {
        struct span last = span_after(request->target, (size_t)(space + 1 - request->target.data));
        if (last.len >= 5 && last.data[4] == '/') {
            request->version = last;
            request->target = span_trim(span_head(request->target, (size_t)(space - request->target.data)));
        }
    }
    return request->target.len;
}

uint16_t message_parse_status(struct span line, struct span protocol)
{
    uint64_t status;

    if (!span_starts(span_cut(&line, ' '), protocol) || number_parse(span_head(span_trim(line), 3), 999, &status) < 0)
        return 0;
    return status >= 100 ? (uint16_t)status : 0;
}

enum probe_answer message_probe(struct span data, struct span protocol, bool final)
{
    struct request_line request;
    bool is_rtsp = protocol.data[0] == 'R';

    if (span_starts(data, SPAN("\r\n")))
        data = span_after(data, 2);
    if (span_starts(data, protocol))
        return PROBE_FROM_SERVER;
    size_t len = method_len(data);
    if (len > METHOD_MAX || (len < data.len && data.data[len] != ' '))
        return PROBE_NO;

    struct span line = span_head(data, span_find(data, '\n'));
    if (line.len == data.len && !final)
        return PROBE_MORE;
    if (!message_parse_request(line, &request))
        return PROBE_NO;
    if (line.len < data.len || request.version.len)
        return span_starts(request.version, protocol) ? PROBE_FROM_CLIENT : PROBE_NO;
    /* The version is out of sight, so the target has to tell. */
    bool plausible = is_rtsp ? span_starts_nocase(request.target, SPAN("rtsp://"))
                             : request.target.data[0] == '/' || span_starts_nocase(request.target, SPAN("http://"));
    return plausible ? PROBE_FROM_CLIENT : PROBE_NO;
}
