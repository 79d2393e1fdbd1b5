/* The engine's tables, and what its files call of each other. Nothing outside this folder includes it. */
#pragma once

#include "classifiers/dispatch.h"
#include "dataplane/engine/engine.h"
#include "dataplane/engine/learn.h"

/* A tick is 2^17 microseconds, about an eighth of a second, and the wheel goes round in nine minutes. */
#define TICK_SHIFT 17
#define WHEEL_SLOTS 4096

/* In label.flags, above enum flag. */
enum label_flag {
    LABEL_RESOLVED = 1 << 15,   /* a trusted resolver gave the server's address for the label's host */
    LABEL_COUNTED = 1 << 14,    /* an earlier record has carried the transaction's success, so it is no new event */
    LABEL_EVENT = 1 << 13,      /* it has an event that is in no record yet */
    LABEL_EVENT_HELD = 1 << 12, /* quota is set aside for its event */
    LABEL_ONLINE = 1 << 11,     /* credit control pays for it */
    LABEL_UNCHARGED = 1 << 10,
};
_Static_assert(FLAG_BIT_CALL_MEDIA <= 10, "the two kinds of flag overlap");

/* The usage of one transaction that is not in a record yet. What every packet touches comes first. */
struct meter {
    uint32_t bytes[2], packets[2];
    uint64_t end_us;
    uint64_t cut_at_us; /* on the clock: when an interim record is due; 0 while the meter is empty */
    uint64_t start_us;
    uint32_t retransmitted[2];
    struct label label;
    uint32_t next; /* the following transaction: a block of the names heap */
    uint16_t number;
    uint16_t service; /* 0 until the label is settled */
};

enum flow_state {
    FLOW_LIVE = 1 << 0,
    FLOW_INSPECTING = 1 << 1,
    FLOW_TIMED = 1 << 2,  /* the engine measures its seconds */
    FLOW_SERVES = 1 << 3, /* the subscriber is the server */
    FLOW_MIDSTREAM = 1 << 4,
    FLOW_FROM_RADIUS = 1 << 5, /* its binding will say when it ends, so the flow need not look */
    FLOW_SIDE_GUESSED = 1 << 6,
    FLOW_RESET = 1 << 7,
    FLOW_FIN = 1 << 8, /* this and the next are two bits each: shift by the direction */
    FLOW_SEQ_KNOWN = 1 << 10,
    FLOW_GATED = 1 << 12, /* its packets pass only if gate.c says so */
};

/*
 * The top bits of a gated flow's state repeat what its first meter's label says, to spare the packet path that cache
 * line: the volume quota that pays for it, from 1; or STEADY_UNMETERED; or 0 when there is more to it. They hold until
 * gate_packet() sets them again, or the meter is emptied.
 */
#define FLOW_STEADY_SHIFT 13
#define STEADY_UNMETERED 7
#define FLOW_BOTH_FINS (FLOW_FIN << UP | FLOW_FIN << DOWN)

struct links {
    uint32_t previous, next;
};

/* Three cache lines. A packet of a classified flow touches the first two. Arrays of two are by direction. */
struct flow {
    struct address addresses[2]; /* the sender in that direction, so the subscriber comes first */
    uint16_t ports[2];
    uint8_t transport;
    uint8_t kind;
    uint16_t state;
    uint32_t next_seq[2];   /* after the highest byte seen */
    uint32_t wanted_seq[2]; /* the next byte that the module needs */
    uint64_t last_us;

    uint64_t id_seed;
    uint32_t target[2]; /* the meter that payload counts toward: a block, or 0 for `first` */
    uint32_t inspector; /* block of the buffers heap, as is the next */
    uint32_t holes;
    uint32_t binding;
    uint16_t epoch;
    uint16_t wheel_slot;
    struct meter first; /* the oldest open transaction */

    struct links wheel, siblings;
};

/* What one packet adds to a meter. */
struct charge {
    uint64_t time_us;
    uint32_t bytes, packets, retransmitted;
    uint16_t flags;
    uint8_t direction;
};

/* With a flow from its first payload until its module has finished. */
struct inspector {
    struct inspection inspection;
    uint32_t held[2]; /* segments that came early, by sequence number */
    uint32_t held_count;
};

/* A module's session with the engine's side of it. */
struct visit {
    struct session session;
    struct engine *engine;
    struct flow *flow;
    struct charge charge; /* the part of the packet that is not counted yet */
    struct span payload;  /* the captured bytes that it covers */
    uint32_t payload_len; /* and how many that is on the wire */
};

struct aggregate {
    uint32_t hash;
    uint64_t period_end_us; /* 0 when it is free */
    _Alignas(struct record) uint8_t record[sizeof(struct record)];
};

static inline struct record *aggregate_record(struct aggregate *aggregate)
{
    return (struct record *)aggregate->record;
}

struct aggregates {
    struct pool pool;
    struct hash_index index;
    uint64_t due_us;
};

struct footprint {
    uint32_t flows;
    uint32_t memory;
    uint64_t busy_until_ns; /* when the work done for it so far would be paid off, at its rate */
};

struct footprints {
    struct footprint *items; /* by binding, and then for addresses that have none */
    uint32_t first_stranger, stranger_mask;
    uint64_t cost_ns, burst_ns;
};

struct media_streams {
    struct pool pool;
    struct hash_index index;
};

struct engine {
    struct pool flows;
    struct hash_index index;
    uint64_t hash_keys[4];
    uint64_t clock_us;
    uint64_t tick; /* the next one to run */
    uint32_t interim_volume;
    /* A flow with another epoch looks again at who it belongs to and which rule it matches. By FLOW_FROM_RADIUS. */
    uint16_t epochs[2];
    uint32_t *credit_slots; /* each binding's, packed, for the packet path */
    struct footprints footprints;
    uint32_t last_excess; /* a flow's number, and only a hint */
    const struct rules *rules;
    struct rules_scratch *scratch;
    struct vault *vault;
    struct engine_options options;
    const struct flow_settings *limits;
    struct ring *records;
    struct classifier classifier;
    struct subscribers subscribers;
    struct aggregates aggregates;
    struct media_streams media;
    struct counters counters;
    struct shared_counters shared;
    struct subscribers departed; /* bearers that ended while the bypass forwarded; `active_us` is when */
    bool awaits_bypassed;
    _Atomic(const struct bypassed_list *) bypassed_offered;
    uint32_t evict_at;
    uint32_t sync_count; /* how often control has connected */
    uint32_t wheel[WHEEL_SLOTS];
    _Atomic(const struct rules *) rules_offered, rules_in_use;
};

static inline struct flow *flow_at(const struct engine *engine, uint32_t number)
{
    return (struct flow *)engine->flows.items + number;
}

static inline uint32_t flow_number(const struct engine *engine, const struct flow *flow)
{
    return (uint32_t)(flow - flow_at(engine, 0));
}

static inline uint16_t flow_epoch_now(const struct engine *engine, const struct flow *flow)
{
    return engine->epochs[(flow->state & FLOW_FROM_RADIUS) != 0];
}

static inline bool flow_is_closing(const struct flow *flow)
{
    return flow->state & FLOW_RESET || (flow->state & FLOW_BOTH_FINS) == FLOW_BOTH_FINS;
}

/* Turns a direction into an enum toward, and back. */
static inline unsigned flow_turn(const struct flow *flow, unsigned way)
{
    return way ^ ((flow->state & FLOW_SERVES) != 0);
}

/* The same for both directions. */
static inline uint32_t flow_hash(const struct engine *engine, const struct address *addresses, const uint16_t *ports,
                                 uint8_t transport)
{
    const uint64_t *keys = engine->hash_keys;
    uint64_t sum = transport;

    for (size_t i = 0; i < 2; i++)
        sum +=
            hash_fold(hash_fold(addresses[i].words[0] ^ keys[0], addresses[i].words[1] ^ keys[1]) ^ ports[i], keys[2]);
    return (uint32_t)hash_fold(sum, keys[3]);
}

static inline bool seq_after(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) > 0;
}

static inline bool flow_runs_in(const struct flow *flow, const struct packet *packet, unsigned direction)
{
    return flow->ports[direction] == packet->ports[0] && flow->ports[!direction] == packet->ports[1] &&
           address_equal(&flow->addresses[direction], &packet->addresses[0]) &&
           address_equal(&flow->addresses[!direction], &packet->addresses[1]);
}

static inline bool flow_has(const struct flow *flow, const struct packet *packet, unsigned *direction)
{
    *direction = packet->side;
    if (packet->side == SIDE_UNKNOWN)
        *direction =
            (flow->ports[UP] != packet->ports[0]) | !address_equal(&flow->addresses[UP], &packet->addresses[0]);
    return flow->transport == packet->transport && flow->kind == packet->kind && flow_runs_in(flow, packet, *direction);
}

static inline struct flow *flow_find(const struct engine *engine, const struct packet *packet, uint32_t hash,
                                     unsigned *direction)
{
    struct hash_cursor cursor = hash_index_find(hash);

    for (uint32_t number; (number = hash_index_next(&engine->index, &cursor));) {
        struct flow *flow = flow_at(engine, number);

        if (flow_has(flow, packet, direction))
            return flow;
    }
    return NULL;
}

/* engine.c */
void engine_run_ticks(struct engine *engine);

static inline void engine_set_clock(struct engine *engine, uint64_t clock_us)
{
    engine->clock_us = clock_us;
    if (UNLIKELY(clock_us >> TICK_SHIFT >= engine->tick))
        engine_run_ticks(engine);
}

/* flow.c */
/* Past the subscriber's limits, this gives the flow that flow_for_excess() does. */
struct flow *flow_open(struct engine *engine, const struct packet *packet, uint32_t hash, unsigned *direction);
struct flow *flow_for_excess(struct engine *engine, const struct packet *packet, unsigned direction, uint32_t binding);
void flow_close(struct engine *engine, struct flow *flow, enum cause cause);
void flow_prefetch_for_closing(const struct engine *engine, const struct flow *flow);
/* Catches up with bindings and rules. False when that closed the flow. */
bool flow_refresh(struct engine *engine, struct flow *flow);
binding_hook_fn flow_leave_binding;
/* Call when the flow's idle time has become shorter. */
void flow_reschedule(struct engine *engine, struct flow *flow);
/* Closes the flows in this tick's slot that have been idle long enough. */
void flow_expire(struct engine *engine, uint64_t tick, uint64_t now_tick);
enum cause flow_natural_cause(const struct flow *flow, enum cause otherwise);

/* sides.c: the direction of a flow's first packet, and the state bits that follow from it. */
unsigned sides_choose(struct engine *engine, const struct packet *packet, uint16_t *state);

/* meter.c */
static inline struct meter *meter_at(const struct engine *engine, struct flow *flow, uint32_t block)
{
    return block ? heap_at(&engine->classifier.names, block) : &flow->first;
}

static inline struct meter *meter_next(const struct engine *engine, const struct meter *meter)
{
    return meter->next ? heap_at(&engine->classifier.names, meter->next) : NULL;
}

struct meter *meter_newest(const struct engine *engine, struct flow *flow);
void meter_cut_if_due(struct engine *engine, struct flow *flow, struct meter *meter);
void meter_count_slowly(struct engine *engine, struct flow *flow, struct meter *meter, const struct charge *charge);
/* Under a time tariff: counts the `span_us` up to the flow's latest packet. The meter must not be empty. */
void meter_count_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t span_us);
/* Writes the record of what the meter holds, if anything, and empties it. */
void meter_write(struct engine *engine, struct flow *flow, struct meter *meter, enum cause cause);
/* Also releases what its label holds. */
void meter_end(struct engine *engine, struct flow *flow, struct meter *meter, enum cause cause);
void meter_add_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t seconds);
/* For a record that cannot wait until its label is settled. */
uint16_t meter_guess_service(struct engine *engine, const struct flow *flow, struct meter *meter);
/* Between them, these fill in all of a record but its cause and the second half of its id. */
void meter_describe(const struct engine *engine, const struct flow *flow, const struct meter *meter,
                    struct record *record);
void meter_describe_names(const struct engine *engine, const struct meter *meter, struct record *record);
uint64_t meter_next_id(struct flow *flow);
bool meter_has_event(const struct meter *meter);
/* Writes and removes the oldest transaction, which must not be the only one. */
void meter_retire(struct engine *engine, struct flow *flow, enum cause cause);

static inline void meter_add(struct meter *meter, const struct charge *charge)
{
    meter->bytes[charge->direction] += charge->bytes;
    meter->packets[charge->direction] += charge->packets;
    meter->end_us = max_u64(meter->end_us, charge->time_us);
}

static inline void meter_count(struct engine *engine, struct flow *flow, struct meter *meter,
                               const struct charge *charge)
{
    if (UNLIKELY(engine->clock_us >= meter->cut_at_us || charge->time_us < meter->end_us ||
                 (charge->retransmitted | charge->flags | (flow->state & FLOW_TIMED)) ||
                 meter->bytes[UP] + meter->bytes[DOWN] + charge->bytes >= engine->interim_volume))
        meter_count_slowly(engine, flow, meter, charge);
    else
        meter_add(meter, charge);
}

/* The meter for a packet: an acknowledgement belongs with what it acknowledges, and the teardown with the last
 * transaction. */
static inline struct meter *meter_for(const struct engine *engine, struct flow *flow, const struct packet *packet,
                                      unsigned direction)
{
    if (packet->transport != IPPROTO_TCP || (packet->payload_len && LIKELY(!(packet->tcp_flags & TCP_FLAG_RST))))
        return meter_at(engine, flow, flow->target[direction]);
    return flow->state & (FLOW_BOTH_FINS | FLOW_RESET) ? meter_newest(engine, flow)
                                                       : meter_at(engine, flow, flow->target[!direction]);
}

static inline bool flow_is_tcp(const struct flow *flow)
{
    return flow->transport == IPPROTO_TCP && flow->kind & KIND_PORTS;
}

/* Whether the flow's module needs to see this packet. */
static inline bool flow_wants(const struct flow *flow, const struct packet *packet, unsigned direction)
{
    if (!(flow->state & FLOW_INSPECTING) || !packet->payload_len || packet->tcp_flags & TCP_FLAG_RST)
        return false;
    return !flow_is_tcp(flow) || !flow->inspector || flow->state & FLOW_MIDSTREAM ||
           seq_after(packet->seq + packet->payload_len, flow->wanted_seq[direction]);
}

/* gate.c, for gated flows. Inspects a packet, decides its fate, and counts it if it passes. */
void gate_packet(struct engine *engine, struct flow *flow, const struct packet *packet, struct charge *charge);

/* Decides about one fragment, before its datagram shows which flow it belongs to. */
void gate_fragment(struct engine *engine, const struct packet *packet);
/* Before `meter->service` changes. */
void gate_change_service(struct engine *engine, struct flow *flow, struct meter *meter, uint16_t service);
/* Returns how many of the seconds there was quota for. */
uint64_t gate_take_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t seconds);
void gate_take_event(struct engine *engine, const struct flow *flow, struct meter *meter);
/* For any flow, when an empty meter ends or its flow changes its binding. */
void gate_leave(struct engine *engine, const struct flow *flow, struct meter *meter);

/* footprint.c */
void footprints_init(struct footprints *footprints, uint32_t bindings, const struct flow_settings *limits);
void footprints_free(struct footprints *footprints);
struct footprint *footprint_of(const struct engine *engine, uint32_t binding, const struct address *address);
bool footprint_allows_flow(const struct engine *engine, struct footprint *footprint);
bool footprint_allows_inspection(const struct engine *engine, const struct flow *flow, unsigned direction);
/* A copy with the key of the subscriber's one flow for packets that are past their limits. */
struct packet footprint_excess(const struct engine *engine, const struct packet *packet, unsigned direction,
                               uint32_t binding);

static inline size_t footprint_memory_now(const struct engine *engine)
{
    return engine->classifier.buffers.used + engine->classifier.names.used;
}

/* Puts what has been taken or freed since footprint_memory_now() was `before` down to this flow's subscriber. */
void footprint_note_memory(const struct engine *engine, const struct flow *flow, size_t before);

/* media.c */
void media_init(struct media_streams *streams, bool is_needed);
void media_free(struct media_streams *streams);
void media_obey(struct engine *engine, const struct link_media *media);
void media_forget_all(struct engine *engine);
/* Whether the packet is a call's, within its bandwidth. It is then taken out of that. */
bool media_admits(struct engine *engine, const struct packet *packet, uint32_t hash);
void media_mark(const struct engine *engine, const struct flow *flow, struct record *record);

/* bypassed.c */
void bypassed_note_departure(struct engine *engine, const struct binding *binding, uint64_t end_us);
void bypassed_take_offer(struct engine *engine);

/* remote.c */
binding_hook_fn remote_note_activity;

/* verdict.c */
void verdict_assign(struct engine *engine, struct flow *flow, struct meter *meter, uint16_t service);
bool verdict_may_need_no_volume(const struct engine *engine, const struct flow *flow, const struct meter *meter);
struct facts verdict_facts(const struct engine *engine, const struct flow *flow, const struct meter *meter);
/* The service for what the label says now. It updates the label's flags and nothing else. */
uint16_t verdict_match(struct engine *engine, const struct flow *flow, struct meter *meter);
void verdict_settle(struct engine *engine, struct flow *flow, struct meter *meter);
/* After a change of rules or bearer: usage so far stays with the old service. */
void verdict_review(struct engine *engine, struct flow *flow);
void verdict_learn_names(struct engine *engine, const struct packet *packet);
/* A hash of who the flow belongs to, or of its address when that is not known. */
uint64_t verdict_person(const struct engine *engine, const struct flow *flow);

/* tcp.c */
bool tcp_starts_anew(const struct flow *flow, const struct packet *packet, unsigned direction);
/* Notes where a direction's numbers start, if this is its first segment. */
void tcp_learn_start(struct flow *flow, const struct packet *packet, unsigned direction);
/* For any segment but the plain next one. Returns how many of its bytes count as retransmitted. */
uint32_t tcp_track(struct engine *engine, struct flow *flow, const struct packet *packet, unsigned direction);
void tcp_forget_holes(struct engine *engine, struct flow *flow);

/* Follows any segment, and returns how many of its bytes count as retransmitted. */
static inline uint32_t tcp_follow(struct engine *engine, struct flow *flow, const struct packet *packet,
                                  unsigned direction)
{
    bool is_plain = !(packet->tcp_flags & (TCP_FLAG_SYN | TCP_FLAG_FIN | TCP_FLAG_RST));

    if (LIKELY(is_plain && packet->seq == flow->next_seq[direction] && flow->state & FLOW_SEQ_KNOWN << direction))
        flow->next_seq[direction] += packet->payload_len;
    else if (!is_plain || packet->payload_len)
        return tcp_track(engine, flow, packet, direction);
    return 0;
}

/* visit.c */
/* Shows a packet with payload to the flow's module, and counts it. */
void visit_packet(struct engine *engine, struct flow *flow, const struct packet *packet, const struct charge *charge);
/* Before a packet of the teardown, so that the last transaction is known by then. */
void visit_catch_up(struct engine *engine, struct flow *flow);
/* Ends inspection, with whatever is known by now. */
void visit_end(struct engine *engine, struct flow *flow);
/* Feeds `data`, part of `visit->payload`, and may count some of `visit->charge`. */
void visit_feed(struct visit *visit, struct span data);
void visit_count_rest(struct visit *visit);

/* reassembly.c */
void reassembly_add(struct visit *visit, const struct packet *packet, const struct charge *charge);
/* Stops waiting for bytes that their receiver evidently has. */
void reassembly_catch_up(struct visit *visit);
/* Delivers everything that is held, gaps or not. */
void reassembly_drain(struct visit *visit);

/* aggregate.c */
void aggregates_init(struct aggregates *aggregates, void *memory, uint32_t capacity);
void aggregates_free(struct aggregates *aggregates);
/* There must be room for one more. */
void aggregates_add(struct engine *engine, const struct record *record, uint64_t period_end_us);
/* Writes those whose period ended by `until_us`. */
void aggregates_write(struct engine *engine, uint64_t until_us);
