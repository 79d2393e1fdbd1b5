/*
 * The targets that go through the engine. An input is a series of pieces: a byte of flags, two of length, and a frame
 * or a payload. Whatever they hold, each byte must come out in a record, and each record must be JSON.
 */
#include <netinet/in.h>

#include "common/json.h"
#include "dataplane/engine/decode.h"
#include "dataplane/engine/intake.h"
#include "dataplane/engine/state.h"
#include "tests/fuzz/targets.h"

#define PIECES_MAX 200
#define PAYLOAD_MAX 9000
#define MMS_HEAD \
    "%s\r\nHost: mmsc.example\r\nContent-Type: application/vnd.wap.mms-message\r\nContent-Length: %zu\r\n\r\n"

enum piece_flag {
    PIECE_DOWN = 1,
    PIECE_LOST = 2,
    PIECE_LATE = 4, /* it comes after the next one */
    PIECE_LAST = 8,
};

static struct {
    struct engine_settings settings;
    struct ring ring;
    struct intake intake;
    struct engine *engine;
    uint64_t now_us, bytes_in, bytes_out;
} rig;

static void collect(void)
{
    for (const struct record *record; (record = ring_next(&rig.ring)); ring_release(&rig.ring)) {
        char *line = memory_alloc(record_encoded_max(record));
        json_t *parsed = json_loadb(line, (size_t)(record_encode(line, record) - line), JSON_ALLOW_NUL, NULL);

        REQUIRE(parsed && record->start_us <= record->end_us);
        rig.bytes_out += record->bytes[UP] + record->bytes[DOWN];
        json_decref(parsed);
        free(line);
    }
}

static void process(void *context UNUSED, struct packet *packets, size_t count)
{
    for (size_t i = 0; i < count; i++)
        rig.bytes_in += packets[i].bytes;
    engine_process(rig.engine, packets, count);
    collect();
}

/* One engine serves all inputs, since nDPI is slow to start. */
static void begin(void)
{
    static struct prefix resolver;

    if (!rig.engine) {
        engine_settings_init(&rig.settings);
        rig.settings.flows.max = 64;
        rig.settings.flows.name_memory = rig.settings.flows.buffer_memory = MIB;
        rig.settings.subscribers.max = 64;
        prefix_parse(SPAN("198.51.100.40"), &resolver);
        rig.settings.rules.trusted_resolvers = (struct prefix_list){&resolver, 1};
        ring_init(&rig.ring, 16 * MIB);
        rig.engine = engine_create(&(struct engine_options){.settings = &rig.settings}, &rig.ring);
        rig.now_us = DAY_US;
    }
    intake_init(&rig.intake, NULL, process, NULL);
}

static void end(void)
{
    intake_finish(&rig.intake);
    intake_free(&rig.intake);
    engine_finish(rig.engine, rig.now_us += MINUTE_US, CAUSE_END_OF_CAPTURE);
    collect();
    REQUIRE(rig.bytes_in == rig.bytes_out && !rig.engine->classifier.buffers.used);
}

/* In an allocation of its exact size, so that a read past its end is seen. */
static void feed(struct span bytes, uint32_t link_type)
{
    uint8_t *copy = malloc(bytes.len ? bytes.len : 1);

    span_put(copy, bytes);
    intake_frame(
        &rig.intake,
        &(struct frame){{copy, bytes.len}, (uint32_t)bytes.len, link_type, rig.now_us += 100, SIDE_UNKNOWN, NULL});
    intake_flush(&rig.intake);
    free(copy);
}

static bool next_piece(struct reader *reader, uint8_t *flags, struct span *bytes)
{
    *flags = reader_byte(reader);
    size_t len = reader_number(reader, 2);
    *bytes = reader_take(reader, min_size(min_size(len, PAYLOAD_MAX), reader->rest.len));
    return !reader->failed;
}

/* The flags are the link type. */
void fuzz_packets(struct span input)
{
    struct reader reader = {input, false};
    struct span frame;
    uint8_t link_type;

    begin();
    for (size_t i = 0; i < PIECES_MAX && next_piece(&reader, &link_type, &frame); i++)
        feed(frame, link_type == UINT8_MAX ? LINK_LINUX_SLL2 : link_type);
    end();
}

struct dialogue {
    uint8_t transport;
    uint16_t port;
    bool wraps_mms;
    uint32_t next_seq[2];
};

static void build_packet(struct dialogue *dialogue, size_t side, uint8_t tcp_flags, struct span payload,
                         struct buffer *out)
{
    uint8_t head[40] = {0x45, [9] = dialogue->transport};
    size_t len = dialogue->transport == IPPROTO_TCP ? 40 : 28;

    store_be16(head + 2, len + payload.len);
    memcpy(head + 12 + 4 * side, (const uint8_t[]){10, 64, 0, 1}, 4);
    memcpy(head + 16 - 4 * side, (const uint8_t[]){198, 51, 100, 40}, 4);
    store_be16(head + 20 + 2 * side, 40000);
    store_be16(head + 22 - 2 * side, dialogue->port);
    if (dialogue->transport == IPPROTO_TCP) {
        memcpy(head + 24, (const uint32_t[]){htonl(dialogue->next_seq[side]), htonl(dialogue->next_seq[!side])}, 8);
        head[32] = 0x50;
        head[33] = tcp_flags;
        dialogue->next_seq[side] += (uint32_t)payload.len + (tcp_flags & 3 ? 1 : 0);
    } else {
        store_be16(head + 24, 8 + payload.len);
    }
    out->len = 0;
    buffer_append(out, (struct span){head, len});
    buffer_append(out, payload);
}

static void converse(struct span input, struct dialogue dialogue)
{
    struct reader reader = {input, false};
    struct buffer packet = {0}, late = {0}, payload = {0};
    struct span piece;
    uint8_t flags;

    begin();
    for (size_t side = UP; side <= DOWN && dialogue.transport == IPPROTO_TCP; side++) {
        build_packet(&dialogue, side, side == UP ? 0x02 : 0x12, SPAN_NONE, &packet);
        feed(buffer_span(&packet), LINK_RAW);
    }
    for (size_t i = 0; i < PIECES_MAX && next_piece(&reader, &flags, &piece); i++) {
        payload.len = 0;
        if (dialogue.wraps_mms)
            buffer_printf(&payload, MMS_HEAD, flags & PIECE_DOWN ? "HTTP/1.1 200 OK" : "POST / HTTP/1.1", piece.len);
        buffer_append(&payload, piece);
        build_packet(&dialogue, flags & PIECE_DOWN, flags & PIECE_LAST ? 0x11 : 0x18, buffer_span(&payload),
                     flags & PIECE_LATE ? &late : &packet);
        if (flags & (PIECE_LOST | PIECE_LATE))
            continue;
        feed(buffer_span(&packet), LINK_RAW);
        if (late.len)
            feed(buffer_span(&late), LINK_RAW);
        late.len = 0;
    }
    end();
    buffer_free(&packet);
    buffer_free(&late);
    buffer_free(&payload);
}

#define DIALOGUE(name, ...)                                                                    \
    void fuzz_##name(struct span input)                                                        \
    {                                                                                          \
        converse(input, (struct dialogue){__VA_ARGS__, .next_seq = {UINT32_MAX - 100, 1000}}); \
    }

DIALOGUE(http, IPPROTO_TCP, 80)
DIALOGUE(tls, IPPROTO_TCP, 443)
DIALOGUE(quic, IPPROTO_UDP, 443)
DIALOGUE(wsp, IPPROTO_UDP, input.len % 2 ? 9200 : 9201)
DIALOGUE(mms, IPPROTO_TCP, 80, true)
DIALOGUE(rtsp, IPPROTO_TCP, 554)
DIALOGUE(dns, IPPROTO_UDP, 53)
