/* The bytes of a file or a pipe, decompressed if they are gzip or zstd. */
#pragma once

#include <sys/types.h>

#include "common/util.h"

struct source;

int source_open(const char *path, struct source **source);
void source_close(struct source *source);
/* At least one byte, or 0 at the end. Failures are logged. */
ssize_t source_read(struct source *source, uint8_t *out, size_t len);
const char *source_name(const struct source *source);
/* How far into the file itself it has read. */
uint64_t source_position(const struct source *source);
/* Whether the end came in the middle of a compressed stream. */
bool source_was_cut(const struct source *source);
