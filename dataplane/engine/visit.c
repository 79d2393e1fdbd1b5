/* The engine's side of classifiers/session.h. */
#include "common/clock.h"
#include "dataplane/engine/state.h"

/* Of one flow. Browsers pipeline about ten. */
#define OPEN_TRANSACTIONS_MAX 256
#define MESSAGE_REMEMBERED_US HOUR_US
#define KEY_MESSAGE 0x6d6d73

static struct visit *visit_of(struct session *session)
{
    return (struct visit *)session;
}

static void set_endpoints(struct visit *visit)
{
    const struct flow *flow = visit->flow;
    unsigned client = flow_turn(flow, TO_SERVER);

    visit->session.client = (struct endpoint){&flow->addresses[client], flow->ports[client]};
    visit->session.server = (struct endpoint){&flow->addresses[!client], flow->ports[!client]};
}

static void visit_start(struct visit *visit, struct engine *engine, struct flow *flow)
{
    struct inspector *inspector = heap_at(&engine->classifier.buffers, flow->inspector);

    *visit = (struct visit){
        .session = {.classifier = &engine->classifier,
                    .inspection = &inspector->inspection,
                    .clock_us = engine->clock_us,
                    .transport = flow->transport,
                    .midstream = flow->state & FLOW_MIDSTREAM},
        .engine = engine,
        .flow = flow,
    };
    set_endpoints(visit);
}

static void count(struct visit *visit, const struct charge *charge)
{
    meter_count(visit->engine, visit->flow,
                meter_at(visit->engine, visit->flow, visit->flow->target[charge->direction]), charge);
}

void visit_count_rest(struct visit *visit)
{
    if (visit->charge.bytes)
        count(visit, &visit->charge);
    visit->charge.bytes = 0;
    visit->payload = SPAN_NONE;
}

/* Counts the packet as far as `position`. Its headers go with the first part. */
static void count_until(struct visit *visit, const uint8_t *position)
{
    uintptr_t offset = (uintptr_t)position - (uintptr_t)visit->payload.data;
    struct charge *rest = &visit->charge;

    if (!offset || offset >= visit->payload.len || visit->payload_len - offset >= rest->bytes)
        return;
    visit->payload = span_after(visit->payload, offset);
    visit->payload_len -= (uint32_t)offset;

    struct charge part = *rest;
    part.bytes = rest->bytes - visit->payload_len;
    part.retransmitted = min_u32(rest->retransmitted, part.bytes);
    rest->bytes = visit->payload_len;
    rest->packets = 0;
    rest->retransmitted = visit->flow->transport == IPPROTO_TCP ? rest->retransmitted - part.retransmitted : 0;
    count(visit, &part);
}

void visit_feed(struct visit *visit, struct span data)
{
    dispatch_data(&visit->session, flow_turn(visit->flow, visit->charge.direction), data);
}

static void finish(struct visit *visit)
{
    struct flow *flow = visit->flow;

    reassembly_drain(visit);
    dispatch_close(&visit->session);
    heap_give(&visit->engine->classifier.buffers, flow->inspector, sizeof(struct inspector));
    flow->inspector = 0;
    flow->state &= (uint16_t)~FLOW_INSPECTING;
}

void visit_catch_up(struct engine *engine, struct flow *flow)
{
    size_t memory = footprint_memory_now(engine);
    struct visit visit;

    visit_start(&visit, engine, flow);
    reassembly_catch_up(&visit);
    if (visit.session.finished)
        finish(&visit);
    footprint_note_memory(engine, flow, memory);
}

void visit_end(struct engine *engine, struct flow *flow)
{
    struct visit visit;

    if (!flow->inspector)
        return;
    visit_start(&visit, engine, flow);
    finish(&visit);
}

static void go_without_inspection(struct engine *engine, struct flow *flow, const struct charge *charge)
{
    flow->state &= (uint16_t)~FLOW_INSPECTING;
    flow->first.label.flags |= FLAG_DEGRADED;
    flow->first.label.module = MODULE_NONE;
    if (charge->bytes)
        meter_count(engine, flow, &flow->first, charge);
}

void visit_packet(struct engine *engine, struct flow *flow, const struct packet *packet, const struct charge *charge)
{
    size_t memory = footprint_memory_now(engine);
    struct visit visit;

    if (!flow->inspector &&
        !(flow->inspector = heap_take_zeroed(&engine->classifier.buffers, sizeof(struct inspector)))) {
        go_without_inspection(engine, flow, charge);
        return;
    }
    visit_start(&visit, engine, flow);
    if (flow_is_tcp(flow)) {
        reassembly_add(&visit, packet, charge);
    } else {
        visit.charge = *charge;
        visit.payload = packet_payload(packet);
        visit.payload_len = packet->payload_len;
        if (visit.payload.len && flow->transport == IPPROTO_UDP && flow->kind & KIND_PORTS)
            visit_feed(&visit, visit.payload);
    }
    dispatch_packet(&visit.session, packet->ip);
    visit_count_rest(&visit);
    if (visit.session.inspection->module)
        flow->state &= (uint16_t)~FLOW_MIDSTREAM;
    if (visit.session.finished)
        finish(&visit);
    footprint_note_memory(engine, flow, memory);
}

/* False when its record is written. Otherwise `*block` is its meter, as flow.target names one. */
static bool find_transaction(const struct visit *visit, uint16_t transaction, uint32_t *block)
{
    for (*block = 0;;) {
        const struct meter *meter = meter_at(visit->engine, visit->flow, *block);
        if (meter->number == transaction)
            return true;
        if (!(*block = meter->next))
            return false;
    }
}

static struct meter *find_meter(struct session *session, uint16_t transaction)
{
    struct visit *visit = visit_of(session);
    uint32_t block;

    return find_transaction(visit, transaction, &block) ? meter_at(visit->engine, visit->flow, block) : NULL;
}

uint16_t session_begin(struct session *session)
{
    struct engine *engine = visit_of(session)->engine;
    struct flow *flow = visit_of(session)->flow;
    struct meter fresh = {.number = (uint16_t)(meter_newest(engine, flow)->number + 1),
                          .label.module = session->inspection->module};
    uint32_t block;

    if ((uint16_t)(fresh.number - flow->first.number) == OPEN_TRANSACTIONS_MAX)
        meter_retire(engine, flow, CAUSE_TRANSACTION);
    while (!(block = heap_take(&engine->classifier.names, sizeof fresh)) && flow->first.next)
        meter_retire(engine, flow, CAUSE_TRANSACTION);
    if (block) {
        *meter_at(engine, flow, block) = fresh;
        meter_newest(engine, flow)->next = block;
    } else {
        meter_end(engine, flow, &flow->first, CAUSE_TRANSACTION);
        flow->first = fresh;
        flow->first.label.flags = FLAG_DEGRADED;
    }
    return fresh.number;
}

struct label *session_label(struct session *session, uint16_t transaction)
{
    struct meter *meter = find_meter(session, transaction);
    return meter ? &meter->label : NULL;
}

void session_count_seconds(struct session *session, enum toward toward, uint64_t seconds)
{
    struct visit *visit = visit_of(session);
    meter_add_seconds(visit->engine, visit->flow,
                      meter_at(visit->engine, visit->flow, visit->flow->target[flow_turn(visit->flow, toward)]),
                      seconds);
}

void session_route(struct session *session, enum toward toward, uint16_t transaction, const uint8_t *from)
{
    struct visit *visit = visit_of(session);
    uint32_t *target = &visit->flow->target[flow_turn(visit->flow, toward)];
    uint32_t block;

    find_transaction(visit, transaction, &block);
    if (from && block != *target)
        count_until(visit, from);
    *target = block;
}

void session_retire_before(struct session *session, uint16_t transaction)
{
    struct visit *visit = visit_of(session);

    while (visit->flow->first.next && (int16_t)(transaction - visit->flow->first.number) > 0)
        meter_retire(visit->engine, visit->flow, CAUSE_TRANSACTION);
}

void session_settle(struct session *session, uint16_t transaction)
{
    struct meter *meter = find_meter(session, transaction);

    if (meter)
        verdict_settle(visit_of(session)->engine, visit_of(session)->flow, meter);
}

void session_mark_repeat(struct session *session)
{
    struct charge *charge = &visit_of(session)->charge;
    charge->retransmitted = charge->bytes;
}

void session_count_message(struct session *session, uint16_t transaction, uint64_t fingerprint)
{
    struct visit *visit = visit_of(session);
    struct label *label = session_label(session, transaction);
    uint64_t key =
        hash_add(hash_add(hash_secret() + KEY_MESSAGE, verdict_person(visit->engine, visit->flow)), fingerprint);

    if (!label)
        return;
    if (memo_get(&session->classifier->memo, key, session->clock_us)) {
        label->flags |= FLAG_REPEATED_MESSAGE;
        return;
    }
    memo_put(&session->classifier->memo, key, 1, session->clock_us + MESSAGE_REMEMBERED_US);
    label->flags |= LABEL_EVENT;
}

void session_reverse(struct session *session)
{
    visit_of(session)->flow->state ^= FLOW_SERVES;
    set_endpoints(visit_of(session));
}
