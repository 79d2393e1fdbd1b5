/* Records from Kafka, as a member of a consumer group. */
#pragma once

#include "cdr/reader.h"
#include "cdr/settings.h"

struct consumer;

/* Reads `topic`, or all the topics that records are delivered to when that is NULL. */
int consumer_open(const struct kafka_settings *settings, const char *group, const char *topic,
                  struct consumer **consumer);
/* Leaves the group without committing anything. */
void consumer_close(struct consumer *consumer);

/* Passes on up to `count_max` records, waiting a moment for them. Returns how many messages came, or an error. */
int consumer_read(struct consumer *consumer, size_t count_max, record_line_fn *on_line, void *context);
/* Tells the group that all that was read is dealt with. If that fails, those records come again. */
void consumer_commit(struct consumer *consumer);
/* Whether it has its partitions and has been to the end of each. */
bool consumer_has_caught_up(const struct consumer *consumer);
