/* The thread that takes records from the workers' rings, encodes them and hands them to a sink. */
#pragma once

#include "cdr/sink.h"
#include "cdr/tally.h"
#include "common/ring.h"

#define WRITER_RINGS_MAX 64

/* Kept where it outlives the process, it tells whether the records of an unfinished write are in the sink. */
struct writer_checkpoint {
    uint64_t is_writing;
    struct sink_place place;
    uint64_t read_at[WRITER_RINGS_MAX];
};

struct writer_options {
    struct ring *const *rings;
    size_t ring_count;
    /* These may be NULL. They belong to the thread until it stops. */
    struct sink *sink;
    struct tally *tally;
    struct writer_checkpoint *checkpoint;
};

struct writer *writer_start(const struct writer_options *options);
/* After a crash: takes out of the rings what has reached the sink. */
void writer_resolve(struct writer_checkpoint *checkpoint, struct ring *const *rings, size_t ring_count,
                    struct sink *sink);
/* In the records so far, apart from the bypass's. */
uint64_t writer_bytes(const struct writer *writer);
bool writer_has_failed(const struct writer *writer);
/* Writes all that the rings hold, then frees the writer. Returns the sink's first failure. */
int writer_stop(struct writer *writer);
