/* QUIC: the server name from a hello whose CRYPTO frames come in any order, over any number of Initials. */
#include "classifiers/module.h"
#include "classifiers/quic_initial.h"
#include "classifiers/tls_hello.h"

#define HELLO_MAX 7168
#define DATAGRAMS_MAX 24
/* RFC 9000 section 14.1: a client pads its Initials to at least this. */
#define CLIENT_DATAGRAM_MIN 1200

enum frame_type {
    FRAME_PADDING = 0,
    FRAME_PING = 1,
    FRAME_ACK = 2,
    FRAME_ACK_ECN = 3,
    FRAME_CRYPTO = 6,
};

struct hello {
    uint8_t present[HELLO_MAX / 8];
    uint8_t bytes[HELLO_MAX];
};

struct quic {
    uint32_t hello;
    uint16_t contiguous;
    uint8_t datagrams;
    bool has_id;
    uint8_t id_len;
    uint8_t id[QUIC_ID_MAX];
};

static enum probe_answer quic_probe(const struct probe *probe)
{
    struct span datagram = probe->data;
    struct quic_packet packet;

    if (!quic_next_packet(&datagram, &packet) || (!packet.is_initial && !probe->on_own_port))
        return PROBE_NO;
    if (probe->on_own_port && probe->from.port != probe->to.port)
        return probe->to.port < probe->from.port ? PROBE_FROM_CLIENT : PROBE_FROM_SERVER;
    return probe->data.len >= CLIENT_DATAGRAM_MIN ? PROBE_FROM_CLIENT : PROBE_NO;
}

static void add_crypto(struct session *session, uint64_t offset, struct span data)
{
    struct quic *quic = session->state;
    struct heap *buffers = &session->classifier->buffers;
    struct span name;

    if (!offset && !tls_hello_name(data, &name)) {
        session_finish_with_host(session, name, CARRIER_QUIC);
        return;
    }
    if (!quic->hello && !(quic->hello = heap_take_zeroed(buffers, sizeof(struct hello)))) {
        session_flag(session, 0, FLAG_DEGRADED);
        session_finish_with_host(session, SPAN_NONE, CARRIER_QUIC);
        return;
    }
    struct hello *hello = heap_at(buffers, quic->hello);
    for (size_t at = offset; at < min_u64(offset + data.len, HELLO_MAX); at++) {
        hello->bytes[at] = data.data[at - offset];
        hello->present[at / 8] |= (uint8_t)(1u << at % 8);
    }
    while (quic->contiguous < HELLO_MAX && hello->present[quic->contiguous / 8] >> quic->contiguous % 8 & 1)
        quic->contiguous++;
    if (!tls_hello_name((struct span){hello->bytes, quic->contiguous}, &name))
        session_finish_with_host(session, name, CARRIER_QUIC);
}

static void skip_ack(struct reader *reader, bool has_ecn)
{
    quic_varint(reader); /* largest acknowledged */
    quic_varint(reader); /* delay */
    for (uint64_t fields = 2 * quic_varint(reader) + (has_ecn ? 4 : 1); fields && !reader->failed; fields--)
        quic_varint(reader);
}

static void read_frames(struct session *session, struct span frames)
{
    for (struct reader reader = {frames, false}; reader.rest.len && !session->finished;) {
        uint8_t type = reader_byte(&reader);
        if (type == FRAME_CRYPTO) {
            uint64_t offset = quic_varint(&reader);
            add_crypto(session, offset, reader_take(&reader, quic_varint(&reader)));
        } else if (type == FRAME_ACK || type == FRAME_ACK_ECN) {
            skip_ack(&reader, type == FRAME_ACK_ECN);
        } else if (type != FRAME_PADDING && type != FRAME_PING) {
            return;
        }
    }
}

/* The keys stay those of the first connection id when the server picks another, but a Retry starts afresh. */
static struct span open_initial(struct session *session, const struct quic_packet *packet)
{
    struct quic *quic = session->state;
    struct span frames = SPAN_NONE;

    if (quic->has_id)
        frames = quic_open_initial(session->classifier->quic, packet, (struct span){quic->id, quic->id_len});
    if (frames.len)
        return frames;
    frames = quic_open_initial(session->classifier->quic, packet, packet->destination_id);
    if (frames.len) {
        span_put(quic->id, packet->destination_id);
        quic->id_len = (uint8_t)packet->destination_id.len;
        quic->has_id = true;
    }
    return frames;
}

static void quic_feed(struct session *session, enum toward toward, struct span datagram)
{
    struct quic *quic = session->state;
    struct quic_packet packet;

    while (toward == TO_SERVER && !session->finished && quic_next_packet(&datagram, &packet))
        if (packet.is_initial)
            read_frames(session, open_initial(session, &packet));
    if (!session->finished && ++quic->datagrams == DATAGRAMS_MAX)
        session_finish_with_host(session, SPAN_NONE, CARRIER_QUIC);
}

static void quic_close(struct session *session)
{
    const struct quic *quic = session->state;

    heap_give(&session->classifier->buffers, quic->hello, sizeof(struct hello));
    if (!session->finished)
        session_conclude(session, 0, CARRIER_QUIC);
}

const struct module quic_module = {
    .key = "quic",
    .name = "tcp",
    .transport = IPPROTO_UDP,
    .ports = {443},
    .state_size = sizeof(struct quic),
    .probe = quic_probe,
    .feed = quic_feed,
    .close = quic_close,
};
