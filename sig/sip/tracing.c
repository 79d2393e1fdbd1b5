#include "sig/sip/tracing.h"

#include <sofia-sip/nta_tport.h>
#include <sofia-sip/tport.h>
#include <sofia-sip/tport_tag.h>
#include <stdio.h>

#include "common/memory.h"
#include "common/text.h"
#include "common/trace.h"

#define AGENTS_MAX 4

static nta_agent_t *agents[AGENTS_MAX];
static size_t agent_count;
static bool is_logging;
static struct buffer unfinished;

/* The message whose head is being logged. */
static struct {
    bool is_open, is_received;
    char peer[64], start[160], method[24], call_id[256];
    struct traced traced;
} head;

/* Such as: recv 512 bytes from udp/[127.0.0.1]:5060 at 12:00:00.000000: */
static void begin_message(struct span stamp)
{
    memset(&head, 0, sizeof head);
    head.is_open = true;
    head.is_received = span_starts(stamp, SPAN("recv"));
    span_cut(&stamp, '/');
    span_to_string(span_cut(&stamp, ' '), head.peer, sizeof head.peer);
}

static void end_head(void)
{
    struct span start = span_of(head.start);
    bool is_response = span_starts(start, SPAN("SIP/"));
    struct traced traced = head.traced.msisdn[0] ? head.traced : trace_recall(span_of(head.call_id));
    size_t version_len = sizeof "SIP/2.0";

    head.is_open = false;
    start =
        is_response ? span_after(start, version_len) : span_head(start, start.len - min_size(start.len, version_len));
    trace_remember(span_of(head.call_id), traced.msisdn);
    trace(traced.msisdn, head.is_received ? PARTY_sip : PARTY_control, head.is_received ? PARTY_control : PARTY_sip,
          "%.*s%s%s, %s %s", (int)start.len, start.data, is_response ? " for " : "", is_response ? head.method : "",
          head.is_received ? "from" : "to", head.peer);
}

static void take_header(struct span line)
{
    static const char *const identities[] = {"from", "f", "to", "t", "p-asserted-identity", "p-served-user", NULL};
    struct span name = span_trim(span_cut(&line, ':'));

    if (text_choose(name, (const char *const[]){"call-id", "i", NULL}) >= 0) {
        span_to_string(span_trim(line), head.call_id, sizeof head.call_id);
    } else if (span_equal_nocase(name, SPAN("cseq"))) {
        line = span_trim(line);
        span_cut(&line, ' ');
        span_to_string(line, head.method, sizeof head.method);
    } else if (!head.traced.msisdn[0] && text_choose(name, identities) >= 0) {
        head.traced = trace_find(line);
    }
}

static void take_line(struct span line)
{
    struct span text = span_trim(line);

    if (span_starts(line, SPAN("recv ")) || span_starts(line, SPAN("send "))) {
        begin_message(line);
    } else if (!head.is_open || span_starts(text, SPAN("-----"))) {
        return;
    } else if (!head.start[0]) {
        span_to_string(text, head.start, sizeof head.start);
        head.traced = trace_find(text);
    } else if (text.len) {
        take_header(text);
    } else {
        end_head();
    }
}

void sip_tracing_take_log(void *stream UNUSED, const char *format, va_list args)
{
    static char text[16 * KIB];

    if (!is_logging)
        return;
    vsnprintf(text, sizeof text, format, args);
    buffer_append(&unfinished, span_of(text));
    struct span rest = buffer_span(&unfinished);
    while (span_find(rest, '\n') < rest.len)
        take_line(span_cut(&rest, '\n'));
    if (rest.len)
        memmove(unfinished.data, rest.data, rest.len);
    unfinished.len = rest.len;
}

void sip_tracing_add(nta_agent_t *agent)
{
    if (agent && agent_count < AGENTS_MAX)
        agents[agent_count++] = agent;
}

void sip_tracing_tend(void)
{
    if (is_logging == trace_is_on())
        return;
    is_logging = !is_logging;
    for (size_t i = 0; i < agent_count; i++)
        tport_set_params(nta_agent_tports(agents[i]), TPTAG_LOG(is_logging), TAG_END());
}
