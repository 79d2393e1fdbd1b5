#include "dataplane/replay/capture.h"

#include <byteswap.h>
#include <errno.h>
#include <inttypes.h>
#include <pcap/pcap.h>
#include <stdlib.h>

#include "common/log.h"

/* Small enough to stay in the processor's cache between the kernel's copy and our reading. */
#define READ_SIZE (256 * KIB)
#define RECORD_MAX (16 * MIB)
#define INTERFACES_MAX 65536
#define NO_MAGIC "its first bytes are not a file header"

#define PCAP_MICROSECONDS 0xa1b2c3d4u
#define PCAP_NANOSECONDS 0xa1b23c4du
#define PCAP_MODIFIED 0xa1b2cd34u
#define PCAP_HEADER_LEN 24
#define PCAP_RECORD_LEN 16
#define PCAP_MODIFIED_RECORD_LEN 24

#define BLOCK_SECTION 0x0a0d0d0au
#define BLOCK_INTERFACE 1
#define BLOCK_OLD_PACKET 2
#define BLOCK_SIMPLE_PACKET 3
#define BLOCK_PACKET 6
#define BLOCK_LEN_MIN 12
#define BYTE_ORDER_MAGIC 0x1a2b3c4du
#define OPTION_RESOLUTION 9
#define OPTION_TIME_OFFSET 14

/* What a parser below returns, besides an error. */
enum step {
    NEEDS_MORE,
    GOT_FRAME,
    GOT_OTHER
};

static uint32_t raw32(const uint8_t *bytes)
{
    uint32_t value;
    memcpy(&value, bytes, sizeof value);
    return value;
}

static uint32_t get32(const struct capture *capture, const uint8_t *bytes)
{
    return capture->swapped ? bswap_32(raw32(bytes)) : raw32(bytes);
}

static uint16_t get16(const struct capture *capture, const uint8_t *bytes)
{
    uint16_t value;
    memcpy(&value, bytes, sizeof value);
    return capture->swapped ? bswap_16(value) : value;
}

static int damaged(const struct capture *capture, const char *what)
{
    return log_fail(-EILSEQ,
                    "%s: damaged at byte %" PRIu64 ", after frame %" PRIu64
                    ": %s; copy the file again, or repair it with editcap",
                    source_name(capture->source), capture->discarded + capture->at, capture->frames, what);
}

static int no_capture(const struct capture *capture, const char *why)
{
    return log_fail(-EILSEQ, "%s is not a capture: %s; expected pcap or pcapng, plain or compressed with gzip or zstd",
                    source_name(capture->source), why);
}

static struct capture_interface *add_interface(struct capture *capture, uint32_t link_type, uint32_t snap_len)
{
    if (!decode_knows_link(link_type) && !capture->has_unknown_link) {
        const char *name = pcap_datalink_val_to_name((int)link_type);
        capture->has_unknown_link = true;
        log_error("%s: unsupported link type %" PRIu32
                  " (%s); capture on Ethernet, a Linux cooked or raw IP interface, PPP or loopback",
                  source_name(capture->source), link_type, name ? name : "unknown");
    }
    capture->interfaces = memory_grow(capture->interfaces, &capture->interface_capacity, capture->interface_count + 1,
                                      sizeof *capture->interfaces);
    capture->interfaces[capture->interface_count] = (struct capture_interface){link_type, snap_len, SECOND_US, 0};
    return &capture->interfaces[capture->interface_count++];
}

static bool is_pcap_magic(uint32_t magic)
{
    return magic == PCAP_MICROSECONDS || magic == PCAP_NANOSECONDS || magic == PCAP_MODIFIED;
}

/* Also in the middle of a stream, where `cat` has joined files. */
static inline bool is_pcap_header(struct span bytes)
{
    uint32_t magic = raw32(bytes.data);
    return bytes.data[4] + bytes.data[5] == 2 && (is_pcap_magic(magic) || is_pcap_magic(bswap_32(magic)));
}

static int read_pcap_header(struct capture *capture, struct span bytes)
{
    if (bytes.len < PCAP_HEADER_LEN)
        return NEEDS_MORE;
    capture->format = FORMAT_PCAP;
    capture->swapped = !is_pcap_magic(raw32(bytes.data));
    capture->interface_count = 0;

    uint32_t magic = get32(capture, bytes.data);
    struct capture_interface *interface = add_interface(capture, get32(capture, bytes.data + 20) & UINT16_MAX, 0);
    if (magic == PCAP_NANOSECONDS)
        interface->ticks_per_second *= 1000;
    capture->record_header_len = magic == PCAP_MODIFIED ? PCAP_MODIFIED_RECORD_LEN : PCAP_RECORD_LEN;
    capture->at += PCAP_HEADER_LEN;
    return capture->has_unknown_link ? -EPROTONOSUPPORT : GOT_OTHER;
}

static inline int read_pcap_record(struct capture *capture, struct span bytes, struct frame *frame)
{
    const struct capture_interface *interface = capture->interfaces;

    if (bytes.len < capture->record_header_len)
        return NEEDS_MORE;
    uint32_t captured = get32(capture, bytes.data + 8);
    uint32_t fraction = get32(capture, bytes.data + 4);
    if (UNLIKELY(captured > RECORD_MAX))
        return damaged(capture, "a packet claims more than 16 MiB");
    if (bytes.len - capture->record_header_len < captured)
        return NEEDS_MORE;
    frame->bytes = (struct span){bytes.data + capture->record_header_len, captured};
    frame->wire_len = get32(capture, bytes.data + 12);
    frame->link_type = interface->link_type;
    frame->time_us = get32(capture, bytes.data) * SECOND_US +
                     (interface->ticks_per_second == SECOND_US ? fraction : fraction / 1000);
    capture->at += capture->record_header_len + captured;
    __builtin_prefetch(capture->buffer.data + capture->at);
    __builtin_prefetch(capture->buffer.data + capture->at + CACHE_LINE);
    return GOT_FRAME;
}

static int read_interface_option(const struct capture *capture, struct capture_interface *interface, uint16_t code,
                                 struct span value)
{
    if (code == OPTION_TIME_OFFSET && value.len == sizeof interface->offset_s) {
        uint64_t raw;
        memcpy(&raw, value.data, sizeof raw);
        interface->offset_s = (int64_t)(capture->swapped ? bswap_64(raw) : raw);
    } else if (code == OPTION_RESOLUTION && value.len == 1) {
        interface->ticks_per_second = 1;
        for (unsigned power = value.data[0] & 0x7fu; power; power--)
            if (__builtin_mul_overflow(interface->ticks_per_second, value.data[0] & 0x80 ? 2 : 10,
                                       &interface->ticks_per_second))
                return damaged(capture, "an interface has an impossible time resolution");
    }
    return 0;
}

static int read_interface(struct capture *capture, struct span body)
{
    if (body.len < 8 || capture->interface_count == INTERFACES_MAX)
        return damaged(capture, "an interface block is too short, or one too many");
    struct capture_interface *interface =
        add_interface(capture, get16(capture, body.data), get32(capture, body.data + 4));

    for (struct span options = span_after(body, 8); options.len >= 4;) {
        size_t len = get16(capture, options.data + 2);
        int error = read_interface_option(capture, interface, get16(capture, options.data),
                                          span_head(span_after(options, 4), len));
        if (error)
            return error;
        options = span_after(options, 4 + (len + 3) / 4 * 4);
    }
    return GOT_OTHER;
}

static uint64_t time_of(const struct capture_interface *interface, uint64_t ticks)
{
    __int128 time_us = interface->ticks_per_second == SECOND_US
                           ? ticks
                           : (__int128)ticks * (__int128)SECOND_US / interface->ticks_per_second;

    time_us += (__int128)interface->offset_s * (__int128)SECOND_US;
    return time_us < 0 ? 0 : time_us > CLOCK_MAX_US ? CLOCK_MAX_US : (uint64_t)time_us;
}

static int read_packet(struct capture *capture, uint32_t type, struct span body, struct frame *frame)
{
    bool is_simple = type == BLOCK_SIMPLE_PACKET;
    size_t header_len = is_simple ? 4 : 20;

    if (body.len < header_len)
        return damaged(capture, "a packet block is too short");
    uint32_t number = is_simple ? 0 : type == BLOCK_PACKET ? get32(capture, body.data) : get16(capture, body.data);
    if (number >= capture->interface_count)
        return damaged(capture, "a packet names an interface that was not described");

    const struct capture_interface *interface = &capture->interfaces[number];
    frame->link_type = interface->link_type;
    frame->wire_len = get32(capture, body.data + header_len - 4);
    frame->bytes = span_after(body, header_len);
    if (is_simple) { /* it has no time and no captured length */
        frame->bytes = span_head(frame->bytes,
                                 interface->snap_len ? min_u32(frame->wire_len, interface->snap_len) : frame->wire_len);
    } else {
        if (get32(capture, body.data + 12) > frame->bytes.len)
            return damaged(capture, "a packet is longer than its block");
        frame->bytes.len = get32(capture, body.data + 12);
        capture->last_time_us =
            time_of(interface, (uint64_t)get32(capture, body.data + 4) << 32 | get32(capture, body.data + 8));
    }
    frame->time_us = capture->last_time_us;
    return GOT_FRAME;
}

static bool is_section(struct span bytes)
{
    uint32_t magic = raw32(bytes.data + 8);
    return raw32(bytes.data) == BLOCK_SECTION && (magic == BYTE_ORDER_MAGIC || magic == bswap_32(BYTE_ORDER_MAGIC));
}

static int read_block(struct capture *capture, struct span bytes, struct frame *frame)
{
    if (is_section(bytes)) {
        capture->format = FORMAT_PCAPNG;
        capture->swapped = raw32(bytes.data + 8) != BYTE_ORDER_MAGIC;
        capture->interface_count = 0;
    }
    uint32_t type = get32(capture, bytes.data);
    uint32_t len = get32(capture, bytes.data + 4);
    if (len < BLOCK_LEN_MIN || len % 4 || len > RECORD_MAX)
        return damaged(capture, "a block has an impossible length");
    if (bytes.len < len)
        return NEEDS_MORE;
    if (get32(capture, bytes.data + len - 4) != len)
        return damaged(capture, "a block's two lengths differ");

    struct span body = {bytes.data + 8, len - BLOCK_LEN_MIN};
    int step = GOT_OTHER;
    if (type == BLOCK_INTERFACE)
        step = read_interface(capture, body);
    else if (type == BLOCK_PACKET || type == BLOCK_OLD_PACKET || type == BLOCK_SIMPLE_PACKET)
        step = read_packet(capture, type, body, frame);
    capture->at += len;
    return step;
}

int capture_next(struct capture *capture, struct frame *frame)
{
    int step = GOT_OTHER;

    while (step == GOT_OTHER) {
        struct span bytes = {capture->buffer.data + capture->at, capture->buffer.len - capture->at};
        if (bytes.len < BLOCK_LEN_MIN)
            return NEEDS_MORE;
        if (UNLIKELY(is_pcap_header(bytes)))
            step = read_pcap_header(capture, bytes);
        else if (capture->format == FORMAT_PCAPNG || is_section(bytes))
            step = read_block(capture, bytes, frame);
        else if (capture->format == FORMAT_PCAP)
            step = read_pcap_record(capture, bytes, frame);
        else
            step = no_capture(capture, NO_MAGIC);
    }
    frame->side = SIDE_UNKNOWN;
    frame->fate = NULL;
    capture->frames += step == GOT_FRAME;
    return step;
}

int capture_fill(struct capture *capture)
{
    struct buffer *buffer = &capture->buffer;

    if (capture->at) {
        buffer->len -= capture->at;
        memmove(buffer->data, buffer->data + capture->at, buffer->len);
        capture->discarded += capture->at;
        capture->at = 0;
    }
    ssize_t got = source_read(capture->source, buffer_reserve(buffer, READ_SIZE), READ_SIZE);
    if (got < 0)
        return (int)got;
    buffer->len += (size_t)got;
    if (got)
        return 1;
    if (!capture->discarded)
        return no_capture(capture, buffer->len ? "it ends before a whole file header" : "it is empty");
    if (buffer->len || source_was_cut(capture->source))
        log_warning("%s is cut off after frame %" PRIu64 "; everything before the cut is counted",
                    source_name(capture->source), capture->frames);
    return 0;
}

int capture_fill_into(struct capture *capture, struct buffer *buffer)
{
    buffer->len = 0;
    buffer_append(buffer, span_after(buffer_span(&capture->buffer), capture->at));
    capture->buffer = *buffer;
    capture->borrows_buffer = true;
    capture->discarded += capture->at;
    capture->at = 0;
    int step = capture_fill(capture);
    *buffer = capture->buffer;
    return step;
}

int capture_check(struct capture *capture)
{
    int error = 1;

    while (capture->buffer.len < PCAP_HEADER_LEN && error > 0)
        error = capture_fill(capture);
    if (error <= 0)
        return error;
    struct span bytes = buffer_span(&capture->buffer);
    if (is_pcap_header(bytes))
        return read_pcap_header(capture, bytes) < 0 ? -EPROTONOSUPPORT : 0;
    return is_section(bytes) ? 0 : no_capture(capture, NO_MAGIC);
}

void capture_free(struct capture *capture)
{
    if (!capture->borrows_buffer)
        buffer_free(&capture->buffer);
    free(capture->interfaces);
}
