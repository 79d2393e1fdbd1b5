/* A file that lists hosts or prefixes: any number to a line, with # remarks, and perhaps a title. */
#pragma once

#include "common/span.h"

struct list_reader {
    const char *expected;                         /* what an entry is, for the error */
    void (*reserve)(void *context, size_t lines); /* optional */
    int (*add)(void *context, struct span entry);
    void *context;
};

int list_file_read(const char *path, const struct list_reader *reader);
