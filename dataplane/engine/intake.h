/* Turns frames into subscriber packets: it keeps the clock, decodes, joins fragments and opens GTP-U. */
#pragma once

#include "dataplane/engine/defrag.h"

#define INTAKE_BURST 64
#define TUNNEL_PAIRS 1024

struct frame {
    struct span bytes;
    uint32_t wire_len;
    uint32_t link_type;
    uint64_t time_us;
    uint8_t side;      /* UP, DOWN or SIDE_UNKNOWN */
    struct fate *fate; /* for a frame that is not forwarded yet: FATE_PASS, which the next flush may change */
};

typedef void intake_output_fn(void *context, struct packet *packets, size_t count);

struct intake {
    struct packet burst[INTAKE_BURST];
    size_t count;
    struct stamp stamp;
    struct fate *fate; /* of the frame at hand */
    uint64_t clock_offset_us;
    struct counters counters;
    uint64_t passed_bytes; /* a check on the records, made only for frames whose side is known */
    struct defrag outer, inner;
    const struct prefix_list *gtp_endpoints;
    uint64_t
        fragmenting_until_us[DEFRAG_SHARES]; /* when each share's fragments so far would be paid off, at its rate */
    uint64_t tunnel_pairs[TUNNEL_PAIRS];     /* hashes of address pairs that have carried GTP-U */
    intake_output_fn *output;
    void *context;
};

/* GTP-U is opened between `gtp_endpoints`, or everywhere when that is NULL. */
void intake_init(struct intake *intake, const struct prefix_list *gtp_endpoints, intake_output_fn *output,
                 void *context);
void intake_free(struct intake *intake);

/* The frame's bytes must stay valid until the next intake_flush(). */
void intake_frame(struct intake *intake, const struct frame *frame);
/* Accounts for a frame that is not to be decoded. */
void intake_skip(struct intake *intake, uint64_t time_us, enum counter reason);
/* Accounts for a frame whose fate was not to pass. One that waits is not counted until it is offered again. */
void intake_note_fate(struct intake *intake, enum fate_kind fate);
/* Lets time pass with no frame. */
void intake_advance(struct intake *intake, uint64_t time_us);
void intake_flush(struct intake *intake);
/* Puts out everything, waiting fragments included. */
void intake_finish(struct intake *intake);
