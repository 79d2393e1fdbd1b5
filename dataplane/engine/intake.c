#include "dataplane/engine/intake.h"

#include <netinet/in.h>

/* A smaller step back is disorder, and the clock waits. After a larger one it goes on from where it stood. */
#define STEP_BACK_WAITED_US MINUTE_US
/* Keeps sums of lengths far from overflow when a damaged file claims absurd ones. */
#define WIRE_LEN_MAX ((uint32_t)MIB)

/* 20,000 a second, which is 120 Mbit/s of datagrams in two parts. */
#define FRAGMENT_COST_US 50
#define FRAGMENT_BURST_US (200 * MILLISECOND_US)
#define FRAGMENTS_HELD_MAX 1024

static void put_out(struct intake *intake, struct packet *packets, size_t count)
{
    intake->output(intake->context, packets, count);
    if (packets->side == SIDE_UNKNOWN || packets->observe_only)
        return;
    for (const struct packet *packet = packets; packet < packets + count; packet++)
        intake->passed_bytes += !packet->fate || packet->fate->kind == FATE_PASS ? packet->bytes : 0;
}

void intake_flush(struct intake *intake)
{
    if (intake->count)
        put_out(intake, intake->burst, intake->count);
    intake->count = 0;
}

/* For a packet whose bytes are about to be reused. */
static void put_out_now(void *context, struct packet *packet)
{
    struct intake *intake = context;

    intake_flush(intake);
    put_out(intake, packet, 1);
}

static uint64_t pair_hash(const struct packet *packet)
{
    return address_hash(hash_secret(), &packet->addresses[0]) + address_hash(hash_secret(), &packet->addresses[1]);
}

static bool may_be_tunnel(const struct intake *intake, const struct packet *packet)
{
    if (packet->transport != IPPROTO_UDP ||
        (packet->kind & KIND_PORTS && packet->ports[0] != GTP_PORT && packet->ports[1] != GTP_PORT))
        return false;
    return !intake->gtp_endpoints || (prefix_list_contains(intake->gtp_endpoints, &packet->addresses[0]) &&
                                      prefix_list_contains(intake->gtp_endpoints, &packet->addresses[1]));
}

static bool is_tunnel(struct intake *intake, const struct packet *packet)
{
    if (LIKELY(!may_be_tunnel(intake, packet)))
        return false;
    uint64_t pair = pair_hash(packet);
    uint64_t *known = &intake->tunnel_pairs[pair % TUNNEL_PAIRS];

    if (decode_is_gtp(packet_payload(packet), packet->payload_len)) {
        *known = pair;
        return true;
    }
    /* Fragments without their first one show nothing, so the addresses have to tell. */
    return packet->flags & FLAG_INCOMPLETE_DATAGRAM && !packet->payload_len && *known == pair;
}

/* A fragment is forwarded before its datagram is whole, so it needs a fate of its own. */
static void add_fragment(struct intake *intake, struct defrag *defrag, struct packet *packet,
                         const struct fragment *fragment)
{
    struct packet copy = *packet;

    if (packet->fate && (packet->tunnelled || !may_be_tunnel(intake, packet))) {
        copy.observe_only = true;
        put_out_now(intake, &copy);
        if (copy.fate->kind != FATE_PASS)
            return;
        copy.observe_only = false;
        copy.was_gated = true;
    }
    intake->fate = copy.fate;
    copy.fate = NULL;
    defrag_add(defrag, &copy, fragment);
    intake->fate = NULL;
}

/* On a live link, a subscriber's fragments past a rate, or past what may be held for them, are counted one by one. */
static bool is_worth_joining(struct intake *intake, const struct defrag *defrag, struct packet *packet)
{
    if (packet->side == SIDE_UNKNOWN || (!packet->tunnelled && may_be_tunnel(intake, packet)))
        return true;
    size_t share = defrag_share(packet);
    uint64_t *until_us = &intake->fragmenting_until_us[share];
    if (*until_us < intake->stamp.clock_us + FRAGMENT_BURST_US && defrag->held[share] < FRAGMENTS_HELD_MAX) {
        *until_us = max_u64(*until_us, intake->stamp.clock_us) + FRAGMENT_COST_US;
        return true;
    }
    packet->flags |= FLAG_INCOMPLETE_DATAGRAM;
    packet->payload_len = 0;
    return false;
}

/* Replaces the packet by the one inside. False when there is none to pass on now. */
static bool open_tunnel(struct intake *intake, struct packet *packet)
{
    struct span bytes = packet_payload(packet);
    uint32_t wire_len = packet->payload_len;
    struct fragment fragment;

    if (packet->flags & FLAG_INCOMPLETE_DATAGRAM) {
        intake->counters.of[COUNTER_GTP_INCOMPLETE] += packet->packets;
        return false;
    }
    intake->counters.of[COUNTER_GTP_JOINED] += packet->packets - 1;
    enum counter outcome = decode_gtp(&bytes, &wire_len);
    if (outcome == DECODED && decode_ip(bytes, wire_len, packet, &fragment) != DECODED)
        outcome = bytes.len < wire_len ? COUNTER_TRUNCATED : COUNTER_GTP_NOT_IP;
    if (outcome != DECODED) {
        intake->counters.of[outcome]++;
        return false;
    }
    packet->tunnelled = true;
    if (!fragment.is_fragment || !is_worth_joining(intake, &intake->inner, packet))
        return true;
    add_fragment(intake, &intake->inner, packet, &fragment);
    return false;
}

/* The fragment that completes a tunnel's packet carries the fate of the whole. It cannot wait, as the others have gone.
 */
static void on_outer_datagram(void *context, struct packet *packet)
{
    struct intake *intake = context;
    bool is_tunnelled = is_tunnel(intake, packet);
    struct fate *fate = packet->fate =
        is_tunnelled && !(packet->flags & FLAG_INCOMPLETE_DATAGRAM) ? intake->fate : NULL;

    if (!is_tunnelled || open_tunnel(intake, packet))
        put_out_now(intake, packet);
    if (fate && fate->kind != FATE_PASS)
        fate->kind = FATE_DROP;
}

void intake_note_fate(struct intake *intake, enum fate_kind fate)
{
    if (fate == FATE_WAIT)
        intake->counters.of[COUNTER_FRAMES]--;
    else
        intake->counters.of[fate == FATE_DROP ? COUNTER_NO_CREDIT : COUNTER_REDIRECTED]++;
}

void intake_init(struct intake *intake, const struct prefix_list *gtp_endpoints, intake_output_fn *output,
                 void *context)
{
    *intake = (struct intake){.gtp_endpoints = gtp_endpoints, .output = output, .context = context};
    defrag_init(&intake->outer, on_outer_datagram, intake);
    defrag_init(&intake->inner, put_out_now, intake);
}

void intake_free(struct intake *intake)
{
    defrag_free(&intake->outer);
    defrag_free(&intake->inner);
}

static void expire_fragments(struct intake *intake, uint64_t until_us)
{
    defrag_expire(&intake->outer, until_us, intake->stamp.clock_us);
    defrag_expire(&intake->inner, until_us, intake->stamp.clock_us);
}

void intake_advance(struct intake *intake, uint64_t time_us)
{
    struct stamp *stamp = &intake->stamp;
    uint64_t clock_us = time_us + intake->clock_offset_us;

    if (UNLIKELY(time_us < stamp->time_us)) {
        intake->counters.of[COUNTER_TIME_STEPS_BACK]++;
        if (clock_us + STEP_BACK_WAITED_US < stamp->clock_us)
            intake->clock_offset_us = stamp->clock_us - time_us;
    }
    /* Before the clock moves on, so that their flows are still open. */
    if (UNLIKELY(clock_us >= min_u64(intake->outer.due_us, intake->inner.due_us)))
        expire_fragments(intake, clock_us);
    stamp->time_us = time_us;
    stamp->tie = clock_us > stamp->clock_us ? 0 : stamp->tie + 1;
    stamp->clock_us = max_u64(clock_us, stamp->clock_us);
}

void intake_skip(struct intake *intake, uint64_t time_us, enum counter reason)
{
    intake_advance(intake, time_us);
    intake->counters.of[COUNTER_FRAMES]++;
    intake->counters.of[reason]++;
}

void intake_frame(struct intake *intake, const struct frame *frame)
{
    struct span bytes = span_head(frame->bytes, WIRE_LEN_MAX);
    uint32_t wire_len = min_u32((uint32_t)max_u64(frame->wire_len, bytes.len), WIRE_LEN_MAX);
    size_t captured = bytes.len;
    struct fragment fragment;

    intake_advance(intake, frame->time_us);
    intake->counters.of[COUNTER_FRAMES]++;

    struct packet *packet = &intake->burst[intake->count];
    enum counter outcome = decode_link(frame->link_type, &bytes);
    if (LIKELY(outcome == DECODED))
        outcome = decode_ip(bytes, wire_len - (uint32_t)(captured - bytes.len), packet, &fragment);
    if (UNLIKELY(outcome != DECODED)) {
        intake->counters.of[outcome]++;
        return;
    }
    packet->side = frame->side;
    packet->stamp = intake->stamp;
    packet->tunnelled = packet->observe_only = packet->was_gated = false;
    packet->fate = frame->fate;
    if (UNLIKELY(fragment.is_fragment) && is_worth_joining(intake, &intake->outer, packet))
        add_fragment(intake, &intake->outer, packet, &fragment);
    else if ((!is_tunnel(intake, packet) || open_tunnel(intake, packet)) && ++intake->count == INTAKE_BURST)
        intake_flush(intake);
}

void intake_finish(struct intake *intake)
{
    expire_fragments(intake, UINT64_MAX);
    intake_flush(intake);
}
