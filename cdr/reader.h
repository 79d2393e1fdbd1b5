/* Records from files of JSON Lines or CSV, each as a line of JSON. */
#pragma once

#include "common/config.h"

struct origin {
    const char *name;  /* a file or a topic */
    int32_t partition; /* negative for a file */
    uint64_t position; /* the line or the offset */
};

/* A negative result stops the reading and is passed on. */
typedef int record_line_fn(void *context, struct span line, const struct origin *origin);

/* Blank lines are passed over, and a reject is unwrapped. What cannot be understood is passed on as it stands. */
int reader_read_file(const char *path, record_line_fn *on_line, void *context);

/* The paths themselves, except that a directory stands for its record files in name order. Free with
 * reader_free_list(). */
int reader_list(char *const *paths, size_t count, struct string_list *files);
void reader_free_list(struct string_list *files);
