/* Frames from pcap and pcapng, parsed in place. docs/architecture.md says why this is not libpcap. */
#pragma once

#include "common/memory.h"
#include "common/source.h"
#include "dataplane/engine/intake.h"

struct capture_interface {
    uint32_t link_type;
    uint32_t snap_len;
    uint64_t ticks_per_second;
    int64_t offset_s;
};

/* Set `source` and zero the rest. */
struct capture {
    struct source *source;
    struct buffer buffer;
    size_t at;          /* of the next record in the buffer */
    uint64_t discarded; /* bytes that came before the buffer */
    uint64_t frames;
    enum {
        FORMAT_UNKNOWN,
        FORMAT_PCAP,
        FORMAT_PCAPNG
    } format;
    bool swapped;
    size_t record_header_len;
    struct capture_interface *interfaces;
    size_t interface_count, interface_capacity;
    uint64_t last_time_us;
    bool has_unknown_link;
    bool borrows_buffer;
};

/*
 * Reads more of the source, which makes earlier frames invalid. Returns 0 at the end, with a warning if that cuts a
 * packet short.
 */
int capture_fill(struct capture *capture);
/* The same, but into the caller's buffer, so that earlier frames stay valid. The previous one must still be intact. */
int capture_fill_into(struct capture *capture, struct buffer *buffer);
/* 1 with a frame, 0 when the buffer has no whole one left, or a logged error. */
int capture_next(struct capture *capture, struct frame *frame);
/* Only reads far enough to see that it is a capture. */
int capture_check(struct capture *capture);
void capture_free(struct capture *capture);
