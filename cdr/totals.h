/* Usage added up by name. */
#pragma once

#include "common/json.h"
#include "common/names.h"

struct usage {
    uint64_t records;
    uint64_t bytes[2], packets[2], retransmitted_bytes[2];
    uint64_t events, seconds;
};

struct totals {
    struct names names;
    struct usage *usages; /* by the name's number */
    size_t capacity;
};

void usage_add(struct usage *sum, const struct usage *part);
/* Sets records, bytes_up and so on in `object`, and returns it. */
json_t *usage_to_json(const struct usage *usage, json_t *object);

void totals_init(struct totals *totals);
void totals_free(struct totals *totals);
void totals_add(struct totals *totals, struct span name, const struct usage *usage);
/* A list of at most `limit` objects that hold their name under `key`: by name, or else the most bytes first. */
json_t *totals_to_json(const struct totals *totals, const char *key, size_t limit, bool by_name);
