/* Which bytes of a TCP connection have passed before, and when it ends. */
#include "dataplane/engine/state.h"

#define HOLES_MAX 31
/* A SYN this close behind the data is a late duplicate. */
#define DUPLICATE_SYN_REACH 65536

struct hole {
    uint32_t start, end;
};

/* Ranges below next_seq that have not passed yet, oldest first. Data that fills one is not a retransmission. */
struct holes {
    uint32_t count[2];
    struct hole of[2][HOLES_MAX];
};

bool tcp_starts_anew(const struct flow *flow, const struct packet *packet, unsigned direction)
{
    uint32_t behind = flow->next_seq[direction] - (packet->seq + 1);

    if (packet->tcp_flags & TCP_FLAG_ACK)
        return false;
    if (!(flow->state & FLOW_SEQ_KNOWN << direction))
        return flow_is_closing(flow);
    return flow_is_closing(flow) ? behind != 0 : behind > DUPLICATE_SYN_REACH;
}

void tcp_forget_holes(struct engine *engine, struct flow *flow)
{
    heap_give(&engine->classifier.buffers, flow->holes, sizeof(struct holes));
    flow->holes = 0;
}

static void remove_hole(struct holes *holes, unsigned direction, uint32_t at)
{
    struct hole *list = holes->of[direction];
    memmove(list + at, list + at + 1, (--holes->count[direction] - at) * sizeof *list);
}

static void add_hole(struct engine *engine, struct flow *flow, unsigned direction, struct hole hole)
{
    struct heap *buffers = &engine->classifier.buffers;

    bool is_first = !flow->holes;

    if (is_first && !(flow->holes = heap_take(buffers, sizeof(struct holes))))
        return;
    struct holes *holes = heap_at(buffers, flow->holes);
    if (is_first)
        holes->count[UP] = holes->count[DOWN] = 0;
    if (holes->count[direction] == HOLES_MAX)
        remove_hole(holes, direction, 0);
    holes->of[direction][holes->count[direction]++] = hole;
}

/* Takes the range out of the holes and returns how much of it lay in them. */
static uint32_t fill_holes(struct engine *engine, struct flow *flow, unsigned direction, uint32_t start, uint32_t end)
{
    struct holes *holes = heap_at(&engine->classifier.buffers, flow->holes);
    struct hole split_off = {0};
    uint32_t filled = 0;

    for (uint32_t i = holes->count[direction]; i--;) {
        struct hole *hole = &holes->of[direction][i];
        if (!seq_after(end, hole->start) || !seq_after(hole->end, start))
            continue;
        bool keeps_front = seq_after(start, hole->start);
        bool keeps_back = seq_after(hole->end, end);
        filled += (keeps_back ? end : hole->end) - (keeps_front ? start : hole->start);
        if (keeps_front && keeps_back)
            split_off = (struct hole){end, hole->end};
        if (keeps_front)
            hole->end = start;
        else if (keeps_back)
            hole->start = end;
        else
            remove_hole(holes, direction, i);
    }
    if (split_off.start != split_off.end)
        add_hole(engine, flow, direction, split_off);
    if (!holes->count[UP] && !holes->count[DOWN])
        tcp_forget_holes(engine, flow);
    return filled;
}

static void note_end(struct engine *engine, struct flow *flow, uint8_t tcp_flags, unsigned direction)
{
    bool was_closing = flow_is_closing(flow);

    if (tcp_flags & TCP_FLAG_RST)
        flow->state |= FLOW_RESET;
    else if (tcp_flags & TCP_FLAG_FIN)
        flow->state |= (uint16_t)(FLOW_FIN << direction);
    if (flow_is_closing(flow) && !was_closing)
        flow_reschedule(engine, flow);
}

/* In a connection joined late, the client's acknowledgement shows where the server's next bytes start. */
static void learn_from_ack(struct flow *flow, const struct packet *packet, unsigned direction)
{
    if (flow->state & FLOW_SEQ_KNOWN << !direction || !(packet->tcp_flags & TCP_FLAG_ACK) ||
        flow_turn(flow, direction) != TO_SERVER)
        return;
    flow->state |= (uint16_t)(FLOW_SEQ_KNOWN << !direction);
    flow->next_seq[!direction] = flow->wanted_seq[!direction] = packet->ack;
}

void tcp_learn_start(struct flow *flow, const struct packet *packet, unsigned direction)
{
    uint32_t syn = (packet->tcp_flags & TCP_FLAG_SYN) != 0;
    /* A server that has forgotten its first SYN-ACK picks a new number for the next. */
    bool starts_again =
        syn && !flow->inspector && flow->state & FLOW_INSPECTING && packet->seq + 1 != flow->wanted_seq[direction];

    if (flow->state & FLOW_SEQ_KNOWN << direction && !starts_again)
        return;
    flow->state |= (uint16_t)(FLOW_SEQ_KNOWN << direction);
    flow->wanted_seq[direction] = packet->seq + syn;
    flow->next_seq[direction] = packet->seq;
    learn_from_ack(flow, packet, direction);
}

uint32_t tcp_track(struct engine *engine, struct flow *flow, const struct packet *packet, unsigned direction)
{
    uint32_t syn = (packet->tcp_flags & TCP_FLAG_SYN) != 0;
    uint32_t len = packet->payload_len + syn + (packet->tcp_flags & TCP_FLAG_FIN);
    uint32_t start = packet->seq;
    uint32_t end = start + len;
    note_end(engine, flow, packet->tcp_flags, direction);
    if (packet->tcp_flags & TCP_FLAG_RST)
        return 0;
    tcp_learn_start(flow, packet, direction);
    uint32_t next = flow->next_seq[direction];
    if (seq_after(end, next))
        flow->next_seq[direction] = end;
    if (seq_after(start, next))
        add_hole(engine, flow, direction, (struct hole){next, start});
    if (!seq_after(next, start))
        return 0;

    uint32_t repeated = min_u32(next - start, len);
    if (flow->holes)
        repeated -= min_u32(repeated, fill_holes(engine, flow, direction, start, start + repeated));
    bool is_keep_alive = len == 1 && packet->payload_len == 1 && end == next;
    if (is_keep_alive)
        return 0;
    return repeated == len ? packet->bytes : min_u32(repeated, packet->bytes);
}
