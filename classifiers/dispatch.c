#include "classifiers/dispatch.h"

#include "classifiers/dns.h"
#include "classifiers/quic_initial.h"
#include "classifiers/streams.h"

/* Enough for a TLS hello that follows a SOCKS or STARTTLS dialogue. */
#define PROBES_MAX 12
#define OPENING_MAX 2048
#define APP_PACKETS_MAX 24
/* nDPI knows TCP protocols by their openings, so more of the middle of one rarely helps. */
#define APP_PACKETS_MIDSTREAM_MAX 3
#define MEMO_ENTRIES (1u << 19)

void classifier_init(struct classifier *classifier, const struct port_map *ports, void *names, size_t names_size,
                     size_t buffers_size)
{
    heap_init_in(&classifier->names, names, names_size);
    heap_init(&classifier->buffers, buffers_size);
    memo_init(&classifier->memo, MEMO_ENTRIES);
    classifier->apps = app_detector_create();
    classifier->quic = quic_keys_create();
    classifier->streams = streams_create();
    classifier->ports = ports;
}

void classifier_free(struct classifier *classifier)
{
    streams_free(classifier->streams);
    quic_keys_free(classifier->quic);
    app_detector_free(classifier->apps);
    memo_free(&classifier->memo);
    heap_free(&classifier->buffers);
    heap_free(&classifier->names);
}

enum probe_answer dispatch_probe(struct probe *probe, uint8_t transport, uint8_t *module)
{
    const struct port_map *ports = probe->classifier->ports;
    uint8_t by_port = port_map_get(ports, transport, probe->to.port);
    uint8_t by_other_port = port_map_get(ports, transport, probe->from.port);
    enum probe_answer best = PROBE_NO;

    by_port = by_port ? by_port : by_other_port;
    for (unsigned turn = 0; turn < MODULE_COUNT; turn++) {
        uint8_t id = turn ? (uint8_t)turn : by_port;
        if (!id || (turn && id == by_port) || modules[id]->transport != transport)
            continue;
        probe->on_own_port = id == by_port || id == by_other_port;
        enum probe_answer answer = modules[id]->probe(probe);
        if (answer == PROBE_FROM_CLIENT || answer == PROBE_FROM_SERVER) {
            *module = id;
            return answer;
        }
        if (answer == PROBE_MORE && !probe->final)
            best = PROBE_MORE;
    }
    return best;
}

static const struct module *enter_module(struct session *session)
{
    session->state = heap_at(&session->classifier->buffers, session->inspection->state);
    return modules[session->inspection->module];
}

static void release_app_flow(struct session *session)
{
    struct inspection *inspection = session->inspection;
    struct heap *buffers = &session->classifier->buffers;

    if (inspection->app_flow)
        app_flow_release(heap_at(buffers, inspection->app_flow));
    heap_give(buffers, inspection->app_flow, app_flow_size());
    inspection->app_flow = 0;
}

static void degrade(struct session *session)
{
    session_flag(session, 0, FLAG_DEGRADED);
    session->finished = true;
}

static bool adopt(struct session *session, uint8_t id)
{
    struct inspection *inspection = session->inspection;

    release_app_flow(session);
    inspection->state = heap_take_zeroed(&session->classifier->buffers, modules[id]->state_size);
    if (!inspection->state) {
        degrade(session);
        return false;
    }
    inspection->module = session_label(session, 0)->module = id;
    return true;
}

/* Probes what has gathered plus `data`. If a module takes the flow, it is fed all of that. */
static void identify(struct session *session, enum toward toward, struct span data, bool final)
{
    struct inspection *inspection = session->inspection;
    struct heap *buffers = &session->classifier->buffers;
    struct gather *opening = &inspection->opening[toward];
    size_t earlier = opening->len;
    struct probe probe = {session->classifier,
                          data,
                          toward == TO_SERVER ? session->client : session->server,
                          toward == TO_SERVER ? session->server : session->client,
                          session->clock_us,
                          .final = final || data.len >= OPENING_MAX};
    uint8_t id = MODULE_NONE;

    if (earlier) {
        probe.final |= !gather_add(opening, buffers, data, OPENING_MAX);
        probe.data = gather_span(opening, buffers);
    }
    enum probe_answer answer = dispatch_probe(&probe, session->transport, &id);
    if (answer == PROBE_MORE && (earlier || gather_add(opening, buffers, data, OPENING_MAX)))
        return;

    if (id && adopt(session, id)) {
        enum toward truly = answer == PROBE_FROM_CLIENT ? TO_SERVER : TO_CLIENT;
        if (truly != toward)
            session_reverse(session);
        if (earlier)
            enter_module(session)->feed(session, truly, span_head(probe.data, earlier));
        if (data.len && !session->finished)
            enter_module(session)->feed(session, truly, data);
    } else if (!id) {
        /* In a flow joined late, a download may go on for long before the client's next request shows what it is. */
        if (inspection->probes < PROBES_MAX && (toward == TO_SERVER || !session->midstream))
            inspection->probes++;
        session_label(session, 0)->module = MODULE_NONE;
    }
    gather_clear(opening, buffers);
}

static void take_verdict(struct session *session, struct app_verdict verdict);

/* A quarter of all flows are DNS, and of those nDPI needs only the name. */
static void name_if_dns(struct session *session, struct span datagram)
{
    uint8_t spare[HOST_MAX];
    struct span name = session->inspection->app_flow ? SPAN_NONE : dns_question(datagram, spare);

    struct app app =
        name.len ? app_of_question(session->classifier->apps, name, session->server.address) : (struct app){0};

    if (app.id)
        take_verdict(session, (struct app_verdict){.app = app});
}

void dispatch_data(struct session *session, enum toward toward, struct span data)
{
    if (session->inspection->module)
        enter_module(session)->feed(session, toward, data);
    else
        identify(session, toward, data, session->transport != IPPROTO_TCP);
    if (session->server.port == DNS_PORT && session->transport == IPPROTO_UDP && !session->inspection->module &&
        !session->finished)
        name_if_dns(session, data);
}

void dispatch_gap(struct session *session, enum toward toward, uint32_t len)
{
    if (!session->inspection->module && session->inspection->opening[toward].len)
        identify(session, toward, SPAN_NONE, true);
    const struct module *module = enter_module(session);
    if (session->finished)
        return;
    if (!module)
        session->midstream = true;
    else if (module->gap)
        module->gap(session, toward, len);
    else
        session->finished = true;
}

uint32_t dispatch_skip(struct session *session, enum toward toward)
{
    const struct module *module = enter_module(session);
    return module && module->skip && !session->finished ? module->skip(session, toward) : 0;
}

static void take_verdict(struct session *session, struct app_verdict verdict)
{
    struct label *label = session_label(session, 0);

    label->app = verdict.app.id;
    label->category = verdict.app.category;
    if (verdict.host.len)
        label_set_host(label, &session->classifier->names, url_host(verdict.host));
    release_app_flow(session);
    session->inspection->app_known = true;
    session_settle(session, 0);
}

static void show_to_ndpi(struct session *session, struct span ip_packet)
{
    struct inspection *inspection = session->inspection;
    struct classifier *classifier = session->classifier;

    if (!inspection->app_flow && !(inspection->app_flow = heap_take_zeroed(&classifier->buffers, app_flow_size()))) {
        degrade(session);
        return;
    }
    void *flow = heap_at(&classifier->buffers, inspection->app_flow);
    struct app_verdict verdict = app_inspect(classifier->apps, flow, ip_packet, session->clock_us);
    if (!verdict.final &&
        ++inspection->app_packets >= (session->midstream ? APP_PACKETS_MIDSTREAM_MAX : APP_PACKETS_MAX))
        verdict = app_give_up(classifier->apps, flow);
    if (verdict.final)
        take_verdict(session, verdict);
}

void dispatch_packet(struct session *session, struct span ip_packet)
{
    const struct inspection *inspection = session->inspection;

    if (inspection->module || session->finished)
        return;
    if (!inspection->app_known)
        show_to_ndpi(session, ip_packet);
    if (inspection->app_known && (session->transport != IPPROTO_TCP || inspection->probes == PROBES_MAX))
        session->finished = true;
}

void dispatch_close(struct session *session)
{
    struct inspection *inspection = session->inspection;
    struct classifier *classifier = session->classifier;

    for (enum toward toward = TO_SERVER; toward <= TO_CLIENT; toward++) {
        if (!inspection->module && inspection->opening[toward].len && !session->finished)
            identify(session, toward, SPAN_NONE, true);
        gather_clear(&inspection->opening[toward], &classifier->buffers);
    }
    const struct module *module = enter_module(session);
    if (module && module->close)
        module->close(session);
    if (module)
        heap_give(&classifier->buffers, inspection->state, module->state_size);
    else if (inspection->app_flow)
        take_verdict(session, app_give_up(classifier->apps, heap_at(&classifier->buffers, inspection->app_flow)));
}
