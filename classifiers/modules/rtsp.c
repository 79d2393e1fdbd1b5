/* RTSP: one transaction for each stream. It tells the rtp module what to expect, and starts and stops the clock. */
#include "classifiers/message.h"
#include "classifiers/streams.h"
#include "common/number.h"
#include "common/text.h"

#define PROTOCOL SPAN("RTSP/")
#define PENDING_MAX 8

enum method {
    METHOD_OTHER,
    METHOD_DESCRIBE,
    METHOD_ANNOUNCE,
    METHOD_SETUP,
    METHOD_PLAY,
    METHOD_RECORD,
    METHOD_PAUSE,
    METHOD_TEARDOWN,
};

/* What one request or response says. */
struct head {
    uint64_t session_hash;
    struct address source;
    uint32_t sequence;
    uint16_t client_ports[2];
    uint16_t status;
    uint8_t method;
};

struct rtsp {
    struct message messages[2];
    struct head heads[2];
    struct head pending[PENDING_MAX]; /* requests, by sequence number */
    uint64_t stream;
    uint16_t transaction;
    bool url_is_sure;
};

static enum method find_method(struct span name)
{
    static const char *const names[] = {"",       "DESCRIBE", "ANNOUNCE", "SETUP", "PLAY",
                                        "RECORD", "PAUSE",    "TEARDOWN", NULL};
    int found = text_choose(name, names);
    return found < 0 ? METHOD_OTHER : (enum method)found;
}

/* A SETUP names one track of the stream, in a last segment such as trackID=1. */
static struct span without_track(struct span url)
{
    const uint8_t *slash = memrchr(url.data, '/', url.len);
    struct span authority = url_authority(url);

    if (!slash || slash < authority.data + authority.len)
        return url;
    struct span base = span_head(url, (size_t)(slash - url.data));
    struct span last = span_after(url, base.len + 1);
    return span_starts_nocase(last, SPAN("track")) || span_starts_nocase(last, SPAN("streamid=")) ? base : url;
}

static void begin_transaction(struct session *session, const uint8_t *from)
{
    struct rtsp *rtsp = session->state;

    rtsp->transaction = session_begin(session);
    rtsp->stream = 0;
    rtsp->url_is_sure = false;
    session_route(session, TO_SERVER, rtsp->transaction, from);
    session_route(session, TO_CLIENT, rtsp->transaction, NULL);
    session_retire_before(session, rtsp->transaction);
}

static void take_url(struct session *session, enum method method, struct span url, const uint8_t *from)
{
    struct rtsp *rtsp = session->state;
    struct heap *names = &session->classifier->names;
    struct span known = label_read(session_label(session, rtsp->transaction), names).url[0];
    const struct stream *stream = stream_get(session->classifier, rtsp->stream);
    bool describes = method == METHOD_DESCRIBE || method == METHOD_ANNOUNCE;

    if (!url_is_absolute(url))
        return;
    if (stream && (describes || method == METHOD_SETUP) &&
        (stream->state == STREAM_ENDED || (describes && !span_equal(url, known))))
        begin_transaction(session, from);
    else if (stream || (!describes && (rtsp->url_is_sure || (known.len && method != METHOD_SETUP))))
        return;
    rtsp->url_is_sure = describes || method == METHOD_SETUP;
    label_set_url(session_label(session, rtsp->transaction), names, SPAN_NONE,
                  method == METHOD_SETUP ? without_track(url) : url);
    session_conclude(session, rtsp->transaction, CARRIER_RTSP);
}

static bool read_start_line(struct session *session, enum toward toward, struct span line)
{
    struct rtsp *rtsp = session->state;
    struct head *head = &rtsp->heads[toward];
    struct request_line request;

    /* Either side may ask and answer. */
    *head = (struct head){.status = message_parse_status(line, PROTOCOL)};
    if (head->status || !message_parse_request(line, &request))
        return head->status;
    head->method = (uint8_t)find_method(request.method);
    if (toward == TO_SERVER)
        take_url(session, head->method, request.target, line.data);
    return true;
}

static void read_transport(struct head *head, struct span value)
{
    for (struct span parameters = span_cut(&value, ','); parameters.len;) {
        struct span argument = span_trim(span_cut(&parameters, ';'));
        struct span name = span_cut(&argument, '=');
        uint64_t first = 0;
        uint64_t second = 0;

        if (span_equal_nocase(name, SPAN("source")))
            address_parse(argument, &head->source);
        if (!span_equal_nocase(name, SPAN("client_port")) ||
            number_parse(span_cut(&argument, '-'), UINT16_MAX, &first) < 0)
            continue;
        head->client_ports[0] = (uint16_t)first;
        head->client_ports[1] = (uint16_t)(number_parse(argument, UINT16_MAX, &second) < 0 ? first + 1 : second);
    }
}

static void read_header(struct head *head, struct span line)
{
    struct span value;
    uint64_t sequence;

    if (message_header_is(line, SPAN("cseq:"), &value) && !number_parse(value, UINT32_MAX, &sequence))
        head->sequence = (uint32_t)sequence;
    else if (message_header_is(line, SPAN("session:"), &value))
        head->session_hash = hash_bytes(0, span_trim(span_cut(&value, ';')));
    else if (message_header_is(line, SPAN("transport:"), &value))
        read_transport(head, value);
}

static void set_up(struct session *session, const struct head *request, const struct head *response)
{
    struct rtsp *rtsp = session->state;
    struct stream *stream = stream_get(session->classifier, rtsp->stream);
    const uint16_t *ports = response->client_ports[0] ? response->client_ports : request->client_ports;

    if (!stream)
        stream = stream_open(session, session_label(session, rtsp->transaction));
    rtsp->stream = stream->id;
    stream_name(session, stream, response->session_hash);
    for (size_t i = 0; i < 2 && ports[i]; i++) {
        struct endpoint client = {session->client.address, ports[i]};
        stream_expect(session, stream, client, session->server.address);
        if (address_is_set(&response->source))
            stream_expect(session, stream, client, &response->source);
    }
}

/* The stream that a request is about: the one with its session id, else this connection's. */
static struct stream *find_stream(struct session *session, const struct head *request)
{
    struct rtsp *rtsp = session->state;
    struct stream *own = stream_get(session->classifier, rtsp->stream);
    struct stream *named = request->session_hash ? stream_by_name(session, request->session_hash) : NULL;

    if (named && !own) {
        rtsp->stream = named->id;
        stream_lend_label(session, named, rtsp->transaction);
    }
    return named ? named : own;
}

/* Only the server's consent changes anything, so a client cannot stop the clock while the media goes on. */
static void apply(struct session *session, const struct head *request, const struct head *response)
{
    struct stream *stream = find_stream(session, request);
    bool plays = request->method == METHOD_PLAY || request->method == METHOD_RECORD;

    if (request->method == METHOD_SETUP || (plays && !stream))
        set_up(session, request, response);
    stream = find_stream(session, request);
    if (!stream)
        return;
    stream_tick(session, TO_CLIENT, stream);
    if (plays) {
        stream->state = STREAM_PLAYING;
        stream->active_us = session->clock_us;
    } else if (request->method == METHOD_PAUSE) {
        stream->state = STREAM_READY;
    } else if (request->method == METHOD_TEARDOWN) {
        stream->state = STREAM_ENDED;
    }
}

static void end_head(struct session *session, enum toward toward)
{
    struct rtsp *rtsp = session->state;
    const struct head *head = &rtsp->heads[toward];
    struct head *request = &rtsp->pending[head->sequence % PENDING_MAX];

    if (toward == TO_SERVER && !head->status) {
        *request = *head;
    } else if (toward == TO_CLIENT && head->status / 100 == 2 && request->sequence == head->sequence) {
        apply(session, request, head);
        request->method = METHOD_OTHER;
    }
    message_expect_body(&rtsp->messages[toward], BODY_IF_DECLARED);
}

/* Interleaved media is not aligned with segments, but a response nearly always ends up at the start of one. */
static void resume_if_possible(struct message *message, struct span data)
{
    bool starts_frame = data.len > 4 && data.data[0] == '$' && data.data[4] >> 6 == 2;

    if (starts_frame || message_probe(data, PROTOCOL, true) != PROBE_NO)
        message->phase = PHASE_IDLE;
}

static void rtsp_feed(struct session *session, enum toward toward, struct span data)
{
    struct rtsp *rtsp = session->state;
    struct message *message = &rtsp->messages[toward];
    struct stream *stream = stream_get(session->classifier, rtsp->stream);
    struct span line;

    if (stream)
        stream_tick(session, toward, stream);
    message->has_frames = true;
    if (message->phase == PHASE_LOST)
        resume_if_possible(message, data);
    for (enum message_event event; (event = message_next(message, &session->classifier->buffers, &data, &line));) {
        if (event == MESSAGE_HEADER) {
            read_header(&rtsp->heads[toward], line);
        } else if (event == MESSAGE_HEAD_ENDS) {
            end_head(session, toward);
        } else if (event == MESSAGE_MALFORMED ||
                   (event == MESSAGE_START_LINE && !read_start_line(session, toward, line))) {
            message->phase = PHASE_LOST;
            session_flag(session, rtsp->transaction, FLAG_MALFORMED);
        }
    }
}

static void rtsp_gap(struct session *session, enum toward toward, uint32_t len)
{
    struct rtsp *rtsp = session->state;

    if (!message_gap(&rtsp->messages[toward], &session->classifier->buffers, len))
        session_flag(session, rtsp->transaction, FLAG_GAP);
}

static void rtsp_close(struct session *session)
{
    struct rtsp *rtsp = session->state;

    gather_clear(&rtsp->messages[TO_SERVER].line, &session->classifier->buffers);
    gather_clear(&rtsp->messages[TO_CLIENT].line, &session->classifier->buffers);
}

static enum probe_answer rtsp_probe(const struct probe *probe)
{
    return message_probe(probe->data, PROTOCOL, probe->final);
}

const struct module rtsp_module = {
    .key = "rtsp",
    .name = "rtsp",
    .transport = IPPROTO_TCP,
    .ports = {554, 8554},
    .keeps_time = true,
    .state_size = sizeof(struct rtsp),
    .probe = rtsp_probe,
    .feed = rtsp_feed,
    .gap = rtsp_gap,
    .close = rtsp_close,
};
