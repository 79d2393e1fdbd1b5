/* A table of ported numbers from CSV, at eight bytes a number. */
#pragma once

#include "common/hash_index.h"
#include "control/calls/plan.h"

/* Starts zeroed. */
struct ported_table {
    uint64_t *entries; /* sorted; the number, and below it the position of its routing number */
    size_t count, capacity;
    char (*routing_numbers)[ROUTING_NUMBER_SIZE];
    size_t routing_count, routing_capacity;
};

int ported_load(struct ported_table *table, const struct number_plan *plan, const char *path);
void ported_free(struct ported_table *table);
/* A routing number or PORTED_IN_MARK, or "" for a number that is not ported. */
const char *ported_find(const struct ported_table *table, const char *number);
