/* The thread that takes records from the workers' rings, encodes them and hands them to a sink. */
#pragma once

#include "cdr/sink.h"
#include "cdr/tally.h"
#include "common/ring.h"

/* `sink` and `tally` may be NULL. They belong to the thread until it stops. */
struct writer *writer_start(struct ring *rings, size_t ring_count, struct sink *sink, struct tally *tally);
bool writer_has_failed(const struct writer *writer);
/* Writes all that the rings hold, then frees the writer. Returns the sink's first failure. */
int writer_stop(struct writer *writer);
