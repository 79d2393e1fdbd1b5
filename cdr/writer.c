#include "cdr/writer.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/thread.h"

#define BATCH_BYTES (256 * KIB)
#define RECORDS_PER_TURN 256
#define PAUSE_SHORTEST_US (2 * MILLISECOND_US)
#define PAUSE_LONGEST_US (10 * MILLISECOND_US)

struct writer {
    pthread_t thread;
    struct ring *rings;
    size_t ring_count;
    struct sink *sink;
    struct tally *tally;
    struct buffer lines;
    atomic_bool stopping;
    atomic_int error;
};

static void flush(struct writer *writer)
{
    int error = writer->sink ? writer->sink->write(writer->sink, buffer_span(&writer->lines)) : 0;

    if (error && !writer->error)
        writer->error = error;
    writer->lines.len = 0;
}

static void take(struct writer *writer, const struct record *record)
{
    if (writer->tally)
        tally_add(writer->tally, record);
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

    for (struct ring *ring = writer->rings; ring < writer->rings + writer->ring_count; ring++) {
        size_t count = 0;
        for (const struct record *record; count < RECORDS_PER_TURN && (record = ring_next(ring)); count++)
            take(writer, record);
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

struct writer *writer_start(struct ring *rings, size_t ring_count, struct sink *sink, struct tally *tally)
{
    struct writer *writer = memory_alloc(sizeof *writer);

    *writer = (struct writer){.rings = rings, .ring_count = ring_count, .sink = sink, .tally = tally};
    writer->thread = thread_start("writer", run, writer);
    return writer;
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
