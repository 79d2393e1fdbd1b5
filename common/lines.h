/* The lines of a text file of any size, in constant memory. It may be compressed, and in UTF-8, UTF-16 or UTF-32. */
#pragma once

#include "common/span.h"

/* Of a longer line only the start is returned. */
#define LINE_KEPT_MAX MIB

struct lines;

int lines_open(const char *path, struct lines **lines);
void lines_close(struct lines *lines);
/* 1 with a line, valid until the next call and without its end or a byte-order mark; 0 at the end; or a logged error.
 */
int lines_next(struct lines *lines, struct span *line);
/* Of the line last returned, from 1. */
size_t lines_number(const struct lines *lines);
