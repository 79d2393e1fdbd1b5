/* Every delivered record, from the oldest on and then as they come: out of the record files, or out of Kafka. */
#pragma once

#include "cdr/reader.h"
#include "cdr/settings.h"

/* NULL after a logged error. */
struct feed *feed_open(const struct records_settings *settings, const char *state_dir);
void feed_close(struct feed *feed);
/* Passes on some of what is new. True when there is no more for now. */
bool feed_read(struct feed *feed, record_line_fn *on_line, void *context);
