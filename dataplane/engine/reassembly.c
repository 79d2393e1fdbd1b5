/*
 * Gives a module each direction of a TCP connection in order, and a response no sooner than its request.
 * A segment that comes early is held, and counted when its turn shows which transaction it belongs to.
 */
#include "dataplane/engine/state.h"

#define HELD_MAX 64
/* A capture from two taps can show a reply before what it answers, so even proof of a gap gets this much doubt. */
#define DISORDER_SEGMENTS 16
#define DISORDER_US 20000

struct segment {
    struct charge charge;
    uint64_t clock_us;
    uint32_t next; /* when held */
    uint32_t seq, ack;
    uint32_t len, captured;
    bool has_ack;
};

static struct heap *buffers_of(const struct visit *visit)
{
    return &visit->engine->classifier.buffers;
}

static struct inspector *inspector_of(const struct visit *visit)
{
    return heap_at(buffers_of(visit), visit->flow->inspector);
}

static struct segment *first_held(const struct visit *visit, unsigned direction)
{
    uint32_t block = inspector_of(visit)->held[direction];
    return block ? heap_at(buffers_of(visit), block) : NULL;
}

static void skip_if_possible(struct visit *visit, unsigned direction)
{
    visit->flow->wanted_seq[direction] += dispatch_skip(&visit->session, flow_turn(visit->flow, direction));
}

static void give_up_until(struct visit *visit, unsigned direction, uint32_t seq)
{
    uint32_t *wanted = &visit->flow->wanted_seq[direction];

    if (visit->session.finished || !seq_after(seq, *wanted))
        return;
    dispatch_gap(&visit->session, flow_turn(visit->flow, direction), seq - *wanted);
    *wanted = seq;
    skip_if_possible(visit, direction);
}

static void deliver(struct visit *visit, const struct segment *segment, const uint8_t *bytes)
{
    unsigned direction = segment->charge.direction;
    uint32_t *wanted = &visit->flow->wanted_seq[direction];

    give_up_until(visit, direction, segment->seq);
    visit->charge = segment->charge;
    visit->payload = (struct span){bytes, segment->captured};
    visit->payload_len = segment->len;

    struct span fresh = span_after(visit->payload, *wanted - segment->seq);
    if (fresh.len && !visit->session.finished) {
        visit_feed(visit, fresh);
        *wanted = segment->seq + segment->captured;
        skip_if_possible(visit, direction);
    }
    visit_count_rest(visit);
    give_up_until(visit, direction, segment->seq + segment->len);
}

/* Whether its sender had received bytes that the module has not. A FIN takes up one number. */
static bool acknowledges_unseen(const struct flow *flow, const struct segment *segment)
{
    unsigned other = !segment->charge.direction;
    uint32_t wanted = flow->wanted_seq[other] + ((flow->state & FLOW_FIN << other) != 0);
    return segment->has_ack && flow->state & FLOW_SEQ_KNOWN << other && seq_after(segment->ack, wanted);
}

static bool is_ready(const struct visit *visit, const struct segment *segment)
{
    return segment &&
           (visit->session.finished || (!seq_after(segment->seq, visit->flow->wanted_seq[segment->charge.direction]) &&
                                        !acknowledges_unseen(visit->flow, segment)));
}

static void deliver_held(struct visit *visit, unsigned direction)
{
    struct inspector *inspector = inspector_of(visit);
    uint32_t block = inspector->held[direction];
    const struct segment *segment = first_held(visit, direction);
    const struct segment *other = first_held(visit, !direction);

    if (acknowledges_unseen(visit->flow, segment))
        give_up_until(visit, !direction, other && seq_after(segment->ack, other->seq) ? other->seq : segment->ack);
    inspector->held[direction] = segment->next;
    inspector->held_count--;
    deliver(visit, segment, (const uint8_t *)(segment + 1));
    heap_give(buffers_of(visit), block, sizeof *segment + segment->captured);
}

static bool was_received_before(const struct segment *earlier, const struct segment *later)
{
    return earlier && later && later->has_ack && seq_after(later->ack, earlier->seq);
}

static bool has_waited(const struct visit *visit, const struct segment *up, const struct segment *down)
{
    return inspector_of(visit)->held_count > DISORDER_SEGMENTS ||
           visit->engine->clock_us - min_u64(up->clock_us, down->clock_us) > DISORDER_US;
}

/*
 * Delivers what is ready, and what is waiting for bytes that its receiver evidently got though we did not.
 * Beyond that it gives up on holes until no more than `kept_max` segments are held.
 */
static void release(struct visit *visit, uint32_t kept_max, bool is_patient)
{
    while (inspector_of(visit)->held_count) {
        const struct segment *up = first_held(visit, UP);
        const struct segment *down = first_held(visit, DOWN);

        if (is_ready(visit, up) || is_ready(visit, down))
            deliver_held(visit, is_ready(visit, up) ? UP : DOWN);
        else if ((was_received_before(up, down) || was_received_before(down, up)) &&
                 (!is_patient || has_waited(visit, up, down)))
            deliver_held(visit, was_received_before(up, down) ? UP : DOWN);
        else if (inspector_of(visit)->held_count > kept_max)
            deliver_held(visit, !down || (up && up->charge.time_us <= down->charge.time_us) ? UP : DOWN);
        else
            return;
    }
}

void reassembly_drain(struct visit *visit)
{
    release(visit, 0, false);
}

void reassembly_catch_up(struct visit *visit)
{
    release(visit, HELD_MAX, false);
}

static bool hold(struct visit *visit, const struct segment *segment, const uint8_t *bytes)
{
    struct inspector *inspector = inspector_of(visit);
    uint32_t *link = &inspector->held[segment->charge.direction];
    uint32_t block = heap_take(buffers_of(visit), sizeof *segment + segment->captured);

    if (!block)
        return false;
    for (struct segment *held; *link && !seq_after((held = heap_at(buffers_of(visit), *link))->seq, segment->seq);)
        link = &held->next;
    struct segment *copy = heap_at(buffers_of(visit), block);
    *copy = *segment;
    copy->next = *link;
    span_put(copy + 1, (struct span){bytes, segment->captured});
    *link = block;
    inspector->held_count++;
    return true;
}

/* With no SYN, the first segment seen need not be the first. Go back for an earlier one that a module knows. */
static void rewind_if_opening(struct visit *visit, const struct segment *segment, struct span payload)
{
    struct flow *flow = visit->flow;
    unsigned direction = segment->charge.direction;
    struct probe probe = {&visit->engine->classifier,
                          payload,
                          {&flow->addresses[direction], flow->ports[direction]},
                          {&flow->addresses[!direction], flow->ports[!direction]},
                          visit->engine->clock_us,
                          .final = true};
    const struct inspection *inspection = visit->session.inspection;
    uint8_t module;

    if (!inspection->module && !inspection->opening[flow_turn(flow, direction)].len && payload.len &&
        seq_after(flow->wanted_seq[direction], segment->seq) &&
        dispatch_probe(&probe, IPPROTO_TCP, &module) != PROBE_NO)
        flow->wanted_seq[direction] = segment->seq;
}

void reassembly_add(struct visit *visit, const struct packet *packet, const struct charge *charge)
{
    struct span payload = packet_payload(packet);
    struct segment segment = {
        .charge = *charge,
        .clock_us = visit->engine->clock_us,
        .seq = packet->seq + ((packet->tcp_flags & TCP_FLAG_SYN) != 0),
        .ack = packet->ack,
        .len = packet->payload_len,
        .captured = (uint32_t)payload.len,
        .has_ack = packet->tcp_flags & TCP_FLAG_ACK,
    };

    if (visit->flow->state & FLOW_MIDSTREAM)
        rewind_if_opening(visit, &segment, payload);
    if (is_ready(visit, &segment) || !hold(visit, &segment, payload.data))
        deliver(visit, &segment, payload.data);
    release(visit, HELD_MAX, true);
}
