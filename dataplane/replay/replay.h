/* Feeds capture files to a pipeline, as one stream. */
#pragma once

#include "dataplane/pipeline.h"
#include "dataplane/replay/filter.h"

struct replay {
    char *const *paths;
    size_t path_count;
    struct filter *filter;                           /* may be NULL, as may `progress` */
    void (*progress)(uint64_t done, uint64_t total); /* in bytes; the total is 0 for a pipe */
};

/* Checks that each file can be read and starts like a capture, so that a mistake costs no output file. */
int replay_check(const struct replay *replay);
/* A damaged file fails the run, but everything readable in it and in the other files is still fed. */
int replay_run(const struct replay *replay, struct pipeline *pipeline);
