#include "dataplane/engine/defrag.h"

#include <stdlib.h>

#include "common/memory.h"

#define DATAGRAMS_MAX 16384
#define PIECES_MAX 16384
#define PIECES_PER_DATAGRAM_MAX 256
/* Of a larger fragment only this much is kept for classification. All of it is counted. */
#define PIECE_KEPT_MAX 2032
#define PAYLOAD_MAX (UINT16_MAX - IPV4_LEN)
#define IPV4_LEN 20
#define IPV6_LEN 40

struct piece {
    uint32_t next; /* by offset */
    uint32_t offset, len, kept;
    uint8_t bytes[PIECE_KEPT_MAX];
};

/* Stays for the whole timeout, so that a duplicate or straggler still finds the ports. */
struct datagram {
    uint32_t newer;
    uint32_t hash;
    uint32_t id;
    uint32_t first_piece;
    uint32_t total_len; /* 0 until the last fragment shows it */
    uint64_t due_us;
    struct packet sum; /* addresses, transport and side, with the bytes and packets held */
    uint16_t ports[2];
    uint8_t transport;
    bool has_ports;
};

void defrag_init(struct defrag *defrag, defrag_output_fn *output, void *context)
{
    *defrag = (struct defrag){.due_us = UINT64_MAX, .output = output, .context = context};
    pool_init(&defrag->datagrams, DATAGRAMS_MAX, sizeof(struct datagram));
    pool_init(&defrag->pieces, PIECES_MAX, sizeof(struct piece));
    hash_index_init(&defrag->index, DATAGRAMS_MAX);
    defrag->joined = memory_alloc(IPV6_LEN + PAYLOAD_MAX);
}

void defrag_free(struct defrag *defrag)
{
    free(defrag->joined);
    hash_index_free(&defrag->index);
    pool_free(&defrag->pieces);
    pool_free(&defrag->datagrams);
}

static uint32_t write_header(uint8_t *out, const struct packet *sum, uint32_t payload_len)
{
    memset(out, 0, IPV6_LEN);
    if (sum->kind & KIND_V6) {
        out[0] = 0x60;
        store_be16(out + 4, payload_len);
        out[6] = sum->transport;
        memcpy(out + 8, sum->addresses, sizeof sum->addresses);
        return IPV6_LEN;
    }
    out[0] = 0x45;
    store_be16(out + 2, IPV4_LEN + payload_len);
    out[9] = sum->transport;
    memcpy(out + 12, sum->addresses[0].bytes + ADDRESS_V4_OFFSET, 4);
    memcpy(out + 16, sum->addresses[1].bytes + ADDRESS_V4_OFFSET, 4);
    return IPV4_LEN;
}

/* How far the pieces reach from the start without a hole. */
static uint32_t contiguous_len(const struct defrag *defrag, const struct datagram *datagram)
{
    uint32_t end = 0;

    for (uint32_t at = datagram->first_piece; at;) {
        const struct piece *piece = pool_at(&defrag->pieces, at);
        if (piece->offset <= end && piece->offset + piece->len > end)
            end = piece->offset + piece->len;
        at = piece->next;
    }
    return end;
}

/* Releases the pieces and returns the length of what they hold without a hole. Earlier offsets win an overlap. */
static uint32_t join_pieces(struct defrag *defrag, struct datagram *datagram, uint8_t *out)
{
    uint32_t end = 0;

    while (datagram->first_piece) {
        uint32_t at = datagram->first_piece;
        const struct piece *piece = pool_at(&defrag->pieces, at);
        uint32_t piece_end = min_u32(piece->offset + piece->kept, PAYLOAD_MAX);
        if (piece->offset <= end && piece_end > end) {
            memcpy(out + end, piece->bytes + (end - piece->offset), piece_end - end);
            end = piece_end;
        }
        datagram->first_piece = piece->next;
        pool_give(&defrag->pieces, at);
        defrag->held[defrag_share(&datagram->sum)]--;
    }
    return end;
}

static void put_out(struct defrag *defrag, struct datagram *datagram, uint64_t now_us)
{
    struct packet packet = datagram->sum;
    struct fragment nested;

    if (!packet.packets)
        return;
    uint32_t len = contiguous_len(defrag, datagram);
    bool complete = datagram->total_len && len >= datagram->total_len;
    len = min_u32(complete ? datagram->total_len : len, PAYLOAD_MAX);
    uint32_t header_len = write_header(defrag->joined, &packet, len);
    uint32_t kept = join_pieces(defrag, datagram, defrag->joined + header_len);

    decode_ip((struct span){defrag->joined, header_len + kept}, header_len + len, &packet, &nested);
    if (packet.kind & KIND_PORTS) {
        datagram->has_ports = true;
        datagram->transport = packet.transport;
        memcpy(datagram->ports, packet.ports, sizeof packet.ports);
    } else if (datagram->has_ports) {
        packet.kind |= KIND_PORTS;
        packet.transport = datagram->transport;
        memcpy(packet.ports, datagram->ports, sizeof packet.ports);
        packet.payload_len = 0;
    }
    packet.bytes = datagram->sum.bytes;
    packet.packets = datagram->sum.packets;
    packet.flags = (uint16_t)(datagram->sum.flags | (complete ? 0 : FLAG_INCOMPLETE_DATAGRAM));
    packet.stamp.clock_us = now_us;
    datagram->sum.bytes = datagram->sum.packets = datagram->total_len = 0;
    defrag->output(defrag->context, &packet);
}

static void drop_oldest(struct defrag *defrag, uint64_t now_us)
{
    uint32_t number = defrag->oldest;
    struct datagram *datagram = pool_at(&defrag->datagrams, number);

    put_out(defrag, datagram, now_us);
    defrag->oldest = datagram->newer;
    defrag->due_us =
        defrag->oldest ? ((struct datagram *)pool_at(&defrag->datagrams, defrag->oldest))->due_us : UINT64_MAX;
    hash_index_remove(&defrag->index, datagram->hash, number);
    pool_give(&defrag->datagrams, number);
}

void defrag_expire(struct defrag *defrag, uint64_t until_us, uint64_t now_us)
{
    while (defrag->oldest && defrag->due_us <= until_us)
        drop_oldest(defrag, now_us);
}

static bool belongs(const struct datagram *datagram, const struct packet *packet, uint32_t id)
{
    const struct packet *sum = &datagram->sum;
    return datagram->id == id && sum->kind == packet->kind && sum->side == packet->side &&
           (sum->transport == packet->transport || packet->kind & KIND_V6) &&
           address_equal(&sum->addresses[0], &packet->addresses[0]) &&
           address_equal(&sum->addresses[1], &packet->addresses[1]);
}

static struct datagram *find_or_add(struct defrag *defrag, const struct packet *packet, uint32_t id)
{
    uint32_t hash =
        (uint32_t)address_hash(address_hash(hash_secret() + id, &packet->addresses[0]), &packet->addresses[1]);
    struct hash_cursor cursor = hash_index_find(hash);
    uint32_t number;

    while ((number = hash_index_next(&defrag->index, &cursor)))
        if (belongs(pool_at(&defrag->datagrams, number), packet, id))
            return pool_at(&defrag->datagrams, number);

    number = pool_take(&defrag->datagrams);
    struct datagram *datagram = pool_at(&defrag->datagrams, number);
    *datagram =
        (struct datagram){.hash = hash, .id = id, .due_us = packet->stamp.clock_us + DEFRAG_TIMEOUT_US, .sum = *packet};
    datagram->sum.bytes = datagram->sum.packets = 0;
    hash_index_insert(&defrag->index, hash, number);
    if (defrag->oldest) {
        ((struct datagram *)pool_at(&defrag->datagrams, defrag->newest))->newer = number;
    } else {
        defrag->oldest = number;
        defrag->due_us = datagram->due_us;
    }
    defrag->newest = number;
    return datagram;
}

static void add_piece(struct defrag *defrag, struct datagram *datagram, const struct packet *packet, uint32_t offset)
{
    struct span kept = span_head(packet_payload(packet), PIECE_KEPT_MAX);
    uint32_t number = pool_take(&defrag->pieces);
    struct piece *piece = pool_at(&defrag->pieces, number);
    uint32_t *link = &datagram->first_piece;

    while (*link && ((struct piece *)pool_at(&defrag->pieces, *link))->offset <= offset)
        link = &((struct piece *)pool_at(&defrag->pieces, *link))->next;
    piece->next = *link;
    piece->offset = offset;
    piece->len = packet->payload_len;
    piece->kept = (uint32_t)kept.len;
    span_put(piece->bytes, kept);
    *link = number;
    defrag->held[defrag_share(packet)]++;
}

void defrag_add(struct defrag *defrag, const struct packet *packet, const struct fragment *fragment)
{
    uint64_t now_us = packet->stamp.clock_us;

    while (defrag->pieces.used == PIECES_MAX || defrag->datagrams.used == DATAGRAMS_MAX)
        drop_oldest(defrag, now_us);

    struct datagram *datagram = find_or_add(defrag, packet, fragment->id);
    add_piece(defrag, datagram, packet, fragment->offset);
    datagram->sum.bytes += packet->bytes;
    datagram->sum.packets++;
    datagram->sum.flags |= packet->flags;
    datagram->sum.stamp = packet->stamp;
    if (!fragment->offset) /* in IPv6 only the first fragment's word counts */
        datagram->sum.transport = packet->transport;
    if (fragment->is_last)
        datagram->total_len = fragment->offset + packet->payload_len;
    if ((datagram->total_len && contiguous_len(defrag, datagram) >= datagram->total_len) ||
        datagram->sum.packets == PIECES_PER_DATAGRAM_MAX)
        put_out(defrag, datagram, now_us);
}
