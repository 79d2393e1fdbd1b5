/* The last minutes' traffic, in all and by service and application. */
#pragma once

#include "control/console/books.h"

/* Calls `visit` for each flow that inline has open. */
struct open_usage {
    void (*each)(void *source, void (*visit)(void *context, const struct record *record), void *context);
    void *source;
};

/* Starts zeroed. */
struct throughput {
    json_t *samples;
    json_t *services, *apps; /* the most bytes that each name has shown */
    uint64_t sampled_us;
};

void throughput_sample(struct throughput *throughput, const struct books *books, const struct open_usage *open);
json_t *throughput_to_json(const struct throughput *throughput);
void throughput_free(struct throughput *throughput);
