/* Where lines of JSON go. One thread uses a sink at a time. */
#pragma once

#include "common/span.h"

/* Where a write is about to go, in the sink's own terms. */
struct sink_place {
    uint64_t file, offset, len;
};

struct sink {
    /* Whole lines. It is also called with none from time to time, so that it can retry or sync. */
    int (*write)(struct sink *sink, struct span lines);
    /* Finishes, and frees the sink whatever the outcome. */
    int (*close)(struct sink *sink);
    /* Sets the place's file and offset. */
    void (*tell)(struct sink *sink, struct sink_place *place);
    /* Before the first write: whether the last process's write there was made. A part of it is undone. */
    bool (*holds)(struct sink *sink, const struct sink_place *place);
};

/* One file, or standard output for `-`. */
int sink_open_file(const char *path, bool append, struct sink **sink);
