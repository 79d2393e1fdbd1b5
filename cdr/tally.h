/* The totals and top lists of a run. */
#pragma once

#include "cdr/record.h"
#include "cdr/totals.h"

struct tally {
    struct usage usage;
    uint64_t start_us, end_us;
    struct totals apps, hosts, subscribers, services;
};

void tally_init(struct tally *tally);
void tally_free(struct tally *tally);
void tally_add(struct tally *tally, const struct record *record);
/* Adds the totals and lists to `summary`. */
void tally_to_json(const struct tally *tally, json_t *summary);
