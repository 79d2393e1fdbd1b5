/* Records that could not be rated, each wrapped with the reason, in a file or a Kafka topic. */
#pragma once

#include "cdr/reader.h"
#include "cdr/settings.h"
#include "common/memory.h"

struct rejects;

/* The file, and its directory, are made when the first reject comes. */
struct rejects *rejects_to_file(const char *path);
/* NULL after a logged error. */
struct rejects *rejects_to_topic(const struct kafka_settings *settings, const char *topic);
void rejects_free(struct rejects *rejects);

void rejects_add(struct rejects *rejects, const char *code, const char *reason, const struct origin *origin,
                 struct span line);
/* Returns once all that was added is durable. */
int rejects_sync(struct rejects *rejects);

/* The record inside a reject, in `spare`; any other line as it is. */
struct span reject_unwrap(struct span line, struct buffer *spare);
