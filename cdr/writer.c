#include "cdr/writer.h"

#include <stdlib.h>

#include "cdr/record_text.h"
#include "common/clock.h"
#include "common/thread.h"
#include "common/trace.h"

#define BATCH_BYTES (256 * KIB)
#define RECORDS_PER_TURN 256
#define PAUSE_SHORTEST_US (2 * MILLISECOND_US)
#define PAUSE_LONGEST_US (10 * MILLISECOND_US)

struct writer {
    pthread_t thread;
    struct ring *rings[WRITER_RINGS_MAX];
    size_t ring_count;
    struct writer_checkpoint *checkpoint;
    struct sink *sink;
    struct tally *tally;
    struct buffer lines;
    atomic_bool stopping;
    atomic_int error;
    _Atomic uint64_t bytes;
};

static void set_writing(struct writer_checkpoint *checkpoint, bool is_writing)
{
    atomic_signal_fence(memory_order_seq_cst);
    checkpoint->is_writing = is_writing;
    atomic_signal_fence(memory_order_seq_cst);
}

void writer_resolve(struct writer_checkpoint *checkpoint, struct ring *const *rings, size_t ring_count,
                    struct sink *sink)
{
    bool was_written = checkpoint->is_writing && sink->holds(sink, &checkpoint->place);

    for (size_t i = 0; i < ring_count && was_written; i++)
        rings[i]->released = checkpoint->read_at[i];
    set_writing(checkpoint, false);
}

/* Records stay in their rings until the sink has them. */
static void flush(struct writer *writer)
{
    struct writer_checkpoint *checkpoint = writer->lines.len ? writer->checkpoint : NULL;

    if (checkpoint) {
        for (size_t i = 0; i < writer->ring_count; i++)
            checkpoint->read_at[i] = writer->rings[i]->read_at;
        writer->sink->tell(writer->sink, &checkpoint->place);
        checkpoint->place.len = writer->lines.len;
        set_writing(checkpoint, true);
    }
    int error = writer->sink ? writer->sink->write(writer->sink, buffer_span(&writer->lines)) : 0;
    for (size_t i = 0; i < writer->ring_count; i++)
        ring_release(writer->rings[i]);
    if (checkpoint)
        set_writing(checkpoint, false);

    if (error && !writer->error)
        writer->error = error;
    writer->lines.len = 0;
}

static void take(struct writer *writer, const struct record *record)
{
    if (writer->tally)
        tally_add(writer->tally, record);
    if (!(record->flags & FLAG_BYPASS))
        atomic_store_explicit(&writer->bytes, writer_bytes(writer) + record->bytes[UP] + record->bytes[DOWN],
                              memory_order_relaxed);
    if (UNLIKELY(trace_is_on()))
        record_trace(record);
    if (!writer->sink)
        return;
    char *start = (char *)buffer_reserve(&writer->lines, record_encoded_max(record));
    writer->lines.len += (size_t)(record_encode(start, record) - start);
    if (writer->lines.len >= BATCH_BYTES)
        flush(writer);
}

/* Whether any ring may have more. */
static bool take_turn(struct writer *writer, uint64_t *pause_us)
{
    bool more = false;

    for (size_t i = 0; i < writer->ring_count; i++) {
        struct ring *ring = writer->rings[i];
        size_t count = 0;
        for (const struct record *record; count < RECORDS_PER_TURN && (record = ring_next(ring)); count++)
            take(writer, record);
        if (!writer->sink)
            ring_release(ring);
        more |= count == RECORDS_PER_TURN;
        if (count)
            *pause_us = PAUSE_SHORTEST_US;
    }
    return more;
}

static void *run(void *context)
{
    struct writer *writer = context;
    uint64_t pause_us = PAUSE_SHORTEST_US;

    for (;;) {
        bool stopping = writer->stopping;
        while (take_turn(writer, &pause_us))
            continue;
        flush(writer);
        if (stopping)
            return NULL;
        clock_back_off(&pause_us, PAUSE_LONGEST_US);
    }
}

struct writer *writer_start(const struct writer_options *options)
{
    struct writer *writer = memory_alloc(sizeof *writer);

    *writer = (struct writer){.ring_count = options->ring_count,
                              .checkpoint = options->checkpoint,
                              .sink = options->sink,
                              .tally = options->tally};
    for (size_t i = 0; i < options->ring_count; i++)
        writer->rings[i] = options->rings[i];
    writer->thread = thread_start("writer", run, writer);
    return writer;
}

uint64_t writer_bytes(const struct writer *writer)
{
    return atomic_load_explicit(&writer->bytes, memory_order_relaxed);
}

bool writer_has_failed(const struct writer *writer)
{
    return writer->error;
}

int writer_stop(struct writer *writer)
{
    writer->stopping = true;
    pthread_join(writer->thread, NULL);

    int error = writer->error;
    buffer_free(&writer->lines);
    free(writer);
    return error;
}
