/* Where lines of JSON go. One thread uses a sink at a time. */
#pragma once

#include "common/span.h"

struct sink {
    /* Whole lines. It is also called with none from time to time, so that it can retry or sync. */
    int (*write)(struct sink *sink, struct span lines);
    /* Finishes, and frees the sink whatever the outcome. */
    int (*close)(struct sink *sink);
};

/* One file, or standard output for `-`. */
int sink_open_file(const char *path, bool append, struct sink **sink);
