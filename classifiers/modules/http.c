/* HTTP/1: one transaction for each request and its response. */
#include <errno.h>

#include "classifiers/message.h"
#include "classifiers/mms.h"
#include "classifiers/tls_hello.h"

#define PROTOCOL SPAN("HTTP/")
#define SWITCHING_PROTOCOLS 101

enum tunnel {
    TUNNEL_NONE,
    TUNNEL_ASKED, /* a CONNECT went out; the client may already send its hello */
    TUNNEL_OPEN,
    TUNNEL_NAMED, /* the hello came ahead of the proxy's answer */
};

struct side {
    struct message message;
    struct gather mms;
    bool reads_mms;
};

struct http {
    struct side sides[2];
    struct tls_reader hello;
    uint64_t request_len;
    uint16_t asking;    /* the newest transaction */
    uint16_t answering; /* the one whose response is being read, or was read last */
    uint16_t status;    /* of that response */
    uint8_t tunnel;
    bool started;
    bool answered;    /* `answering` has had its final response */
    bool unsolicited; /* the response being read answers no request, as a 408 on an idle connection */
    bool has_host;
    bool wants_websocket;
};

static struct heap *buffers_of(struct session *session)
{
    return &session->classifier->buffers;
}

static struct label_text text_of(struct session *session, uint16_t transaction)
{
    const struct label *label = session_label(session, transaction);
    return label ? label_read(label, &session->classifier->names) : (struct label_text){0};
}

static void write_text(struct session *session, uint16_t transaction, const struct label_text *text)
{
    struct label *label = session_label(session, transaction);
    if (label)
        label_write(label, &session->classifier->names, text);
}

static void begin_request(struct session *session, const uint8_t *from)
{
    struct http *http = session->state;

    if (http->started)
        http->asking = session_begin(session);
    http->started = true;
    http->has_host = http->wants_websocket = false;
    session_route(session, TO_SERVER, http->asking, from);
    /* With the responses' framing lost, what the server sends next most likely answers this. */
    if (http->sides[TO_CLIENT].message.phase == PHASE_LOST) {
        http->answering = http->asking;
        http->answered = false;
        session_route(session, TO_CLIENT, http->asking, NULL);
    }
}

static bool read_request_line(struct session *session, struct span line)
{
    struct http *http = session->state;
    struct request_line request;

    if (!message_parse_request(line, &request))
        return false;
    struct label_text text = {request.method, url_host(url_authority(request.target)), {request.target}};
    if (span_equal(request.method, SPAN("CONNECT"))) {
        text = (struct label_text){.method = request.method, .host = url_host(request.target)};
        http->tunnel = TUNNEL_ASKED;
    }
    write_text(session, http->asking, &text);
    return true;
}

/* Completes a relative target. An absolute one names its own host, whatever the header says (RFC 9112, 3.2.2). */
static void complete_url(struct session *session, struct span authority, struct span host)
{
    const struct http *http = session->state;
    struct label_text text = text_of(session, http->asking);

    if (!text.url[0].len || url_is_absolute(text.url[0]))
        return;
    write_text(session, http->asking,
               &(struct label_text){text.method, host, {SPAN("http://"), authority, text.url[0]}});
}

static void read_host(struct session *session, struct span authority)
{
    struct http *http = session->state;
    bool has_path = span_find(authority, '/') < authority.len;

    if (http->has_host || has_path)
        session_flag(session, http->asking, FLAG_MALFORMED);
    if (http->has_host || has_path || !authority.len)
        return;
    http->has_host = true;
    complete_url(session, authority, url_host(authority));
}

static void conclude_request(struct session *session)
{
    const struct http *http = session->state;
    enum app_carrier carrier = http->tunnel            ? CARRIER_HTTP_CONNECT
                               : http->wants_websocket ? CARRIER_WEBSOCKET
                                                       : CARRIER_HTTP;

    if (!http->has_host) {
        char authority[ADDRESS_TEXT_MAX + 2] = "[";
        bool is_v4 = address_is_v4(session->server.address);
        char *end = address_format(authority + !is_v4, session->server.address);
        *end = ']';
        complete_url(session, (struct span){(uint8_t *)authority, (size_t)(end + !is_v4 - authority)}, SPAN_NONE);
    }
    session_conclude(session, http->asking, carrier);
}

/* For a request whose head will never be complete. */
static void abandon_request(struct session *session)
{
    struct http *http = session->state;
    const struct message *message = &http->sides[TO_SERVER].message;

    if (read_request_line(session, message_partial_start_line(message, buffers_of(session))))
        session_flag(session, http->asking, FLAG_URL_TRUNCATED);
    conclude_request(session);
}

static void begin_response(struct session *session, const uint8_t *from)
{
    struct http *http = session->state;

    if (!http->started) {
        http->started = true;
        session_conclude(session, 0, CARRIER_HTTP);
    }
    http->unsolicited = http->answered && http->answering == http->asking;
    if (http->answered && !http->unsolicited) {
        http->answering++;
        http->answered = false;
    }
    http->status = 0;
    session_route(session, TO_CLIENT, http->answering, from);
    session_retire_before(session, http->answering);
}

static bool read_status_line(struct session *session, struct span line)
{
    struct http *http = session->state;
    struct label *label = session_label(session, http->answering);

    http->status = message_parse_status(line, PROTOCOL);
    if (http->unsolicited || (http->status && http->status < 200 && http->status != SWITCHING_PROTOCOLS))
        return http->status;
    http->answered = true;
    if (label)
        label->status = http->status;
    return http->status;
}

static void end_response_head(struct session *session)
{
    struct http *http = session->state;
    struct span method = text_of(session, http->answering).method;
    uint16_t status = http->status;
    enum message_body body = BODY_ELSE_UNTIL_CLOSE;

    if (status < 200 || status == 204 || status == 304 || span_equal(method, SPAN("HEAD")))
        body = BODY_NONE;
    message_expect_body(&http->sides[TO_CLIENT].message, body);
    if (status == SWITCHING_PROTOCOLS)
        session->finished = true;
    if (status < 200 || !span_equal(method, SPAN("CONNECT")))
        return;
    if (status < 300 && http->tunnel != TUNNEL_ASKED)
        session->finished = true;
    http->tunnel = status < 300 ? TUNNEL_OPEN : TUNNEL_NONE;
}

static void stop_reading_mms(struct session *session, struct side *side)
{
    gather_clear(&side->mms, buffers_of(session));
    side->reads_mms = false;
}

static uint16_t transaction_of(const struct http *http, enum toward toward)
{
    return toward == TO_SERVER ? http->asking : http->answering;
}

static void read_body(struct session *session, enum toward toward, struct span piece)
{
    struct http *http = session->state;
    struct side *side = &http->sides[toward];

    if (!side->reads_mms)
        return;
    bool kept = gather_add(&side->mms, buffers_of(session), piece, MMS_HEAD_MAX);
    if (mms_read(session, transaction_of(http, toward), toward, gather_span(&side->mms, buffers_of(session)),
                 http->request_len) != -EAGAIN ||
        !kept)
        stop_reading_mms(session, side);
}

static void read_header(struct session *session, enum toward toward, struct span line)
{
    struct http *http = session->state;
    struct span value;

    if (message_header_is(line, SPAN("content-type:"), &value))
        http->sides[toward].reads_mms = span_starts_nocase(value, SPAN(MMS_MEDIA_TYPE));
    else if (toward == TO_SERVER && message_header_is(line, SPAN("host:"), &value))
        read_host(session, value);
    else if (toward == TO_SERVER && message_header_is(line, SPAN("upgrade:"), &value))
        http->wants_websocket = span_equal_nocase(value, SPAN("websocket"));
}

static void end_request_head(struct session *session)
{
    struct http *http = session->state;
    struct message *message = &http->sides[TO_SERVER].message;

    if (http->sides[TO_SERVER].reads_mms)
        http->request_len = message->remaining;
    message_expect_body(message, BODY_IF_DECLARED);
    conclude_request(session);
}

static void give_up_message(struct session *session, enum toward toward)
{
    struct http *http = session->state;

    http->sides[toward].message.phase = PHASE_LOST;
    session_flag(session, transaction_of(http, toward), FLAG_MALFORMED);
    if (toward == TO_SERVER)
        conclude_request(session);
}

static void on_event(struct session *session, enum toward toward, enum message_event event, struct span content,
                     const uint8_t *position)
{
    struct http *http = session->state;

    switch (event) {
    case MESSAGE_BEGINS:
        stop_reading_mms(session, &http->sides[toward]);
        (toward == TO_SERVER ? begin_request : begin_response)(session, position);
        break;
    case MESSAGE_START_LINE:
        if (!(toward == TO_SERVER ? read_request_line : read_status_line)(session, content))
            give_up_message(session, toward);
        break;
    case MESSAGE_HEADER:
        read_header(session, toward, content);
        break;
    case MESSAGE_HEAD_ENDS:
        (toward == TO_SERVER ? end_request_head : end_response_head)(session);
        break;
    case MESSAGE_BODY:
        read_body(session, toward, content);
        break;
    default:
        give_up_message(session, toward);
    }
}

static bool is_tunnelled(const struct http *http, enum toward toward, struct span data)
{
    if (http->tunnel == TUNNEL_OPEN)
        return true;
    if (!http->tunnel || toward == TO_CLIENT || message_in_head(&http->sides[TO_SERVER].message))
        return false;
    return http->tunnel == TUNNEL_NAMED || http->hello.header_len || http->hello.hello.len ||
           data.data[0] == TLS_HANDSHAKE;
}

static void read_tunnel(struct session *session, enum toward toward, struct span data)
{
    struct http *http = session->state;
    struct label *label = session_label(session, http->asking);
    struct span name = SPAN_NONE;

    if (http->tunnel == TUNNEL_NAMED ||
        (toward == TO_SERVER && tls_reader_feed(&http->hello, buffers_of(session), data, &name) == -EAGAIN))
        return;
    if (name.len && label) {
        label_set_host(label, &session->classifier->names, url_host(name));
        session_conclude(session, http->asking, CARRIER_HTTP_CONNECT);
    }
    session->finished = http->tunnel == TUNNEL_OPEN;
    http->tunnel = TUNNEL_NAMED;
}

static void http_feed(struct session *session, enum toward toward, struct span data)
{
    struct http *http = session->state;
    struct message *message = &http->sides[toward].message;
    struct span content = SPAN_NONE;

    if (message->phase == PHASE_LOST &&
        message_probe(data, PROTOCOL, true) == (toward == TO_SERVER ? PROBE_FROM_CLIENT : PROBE_FROM_SERVER))
        message->phase = PHASE_IDLE;
    while (data.len && !session->finished) {
        if (UNLIKELY(is_tunnelled(http, toward, data))) {
            read_tunnel(session, toward, data);
            return;
        }
        enum message_event event = message_next(message, buffers_of(session), &data, &content);
        if (event == MESSAGE_NEEDS_MORE)
            return;
        on_event(session, toward, event, content, data.data);
    }
}

static void http_gap(struct session *session, enum toward toward, uint32_t len)
{
    struct http *http = session->state;
    struct message *message = &http->sides[toward].message;

    stop_reading_mms(session, &http->sides[toward]);
    if (http->tunnel == TUNNEL_OPEN) {
        session->finished = true;
    } else if (toward == TO_SERVER && (message->phase == PHASE_IDLE || message_in_head(message))) {
        if (message->phase == PHASE_IDLE)
            begin_request(session, NULL);
        abandon_request(session);
    } else if (toward == TO_CLIENT && message->phase <= PHASE_START_LINE) {
        if (message->phase == PHASE_IDLE)
            begin_response(session, NULL);
        read_status_line(session, message_partial_start_line(message, buffers_of(session)));
    }
    if (!message_gap(message, buffers_of(session), len))
        session_flag(session, transaction_of(http, toward), FLAG_GAP);
}

static uint32_t http_skip(struct session *session, enum toward toward)
{
    struct http *http = session->state;
    return http->sides[toward].reads_mms || http->tunnel == TUNNEL_OPEN ? 0
                                                                        : message_skip(&http->sides[toward].message);
}

static void http_close(struct session *session)
{
    struct http *http = session->state;

    if (message_in_head(&http->sides[TO_SERVER].message))
        abandon_request(session);
    for (size_t i = 0; i < COUNT_OF(http->sides); i++) {
        gather_clear(&http->sides[i].message.line, buffers_of(session));
        stop_reading_mms(session, &http->sides[i]);
    }
    gather_clear(&http->hello.hello, buffers_of(session));
}

static enum probe_answer http_probe(const struct probe *probe)
{
    return message_probe(probe->data, PROTOCOL, probe->final);
}

const struct module http_module = {
    .key = "http",
    .name = "http",
    .transport = IPPROTO_TCP,
    .ports = {80, 8080, 3128},
    .state_size = sizeof(struct http),
    .probe = http_probe,
    .feed = http_feed,
    .gap = http_gap,
    .skip = http_skip,
    .close = http_close,
};
