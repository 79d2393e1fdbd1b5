/* A set of addresses or numbers, as sorted ranges. */
#pragma once

#include "common/address.h"

/* An address as a number. */
typedef unsigned __int128 point;

struct range {
    point first, last;
};

/* Starts zeroed. Add everything, seal it, then ask. */
struct range_set {
    struct range *items;
    size_t count, capacity;
};

static inline point point_of(const struct address *address)
{
    return (point)be64toh(address->words[0]) << 64 | be64toh(address->words[1]);
}

void range_set_add(struct range_set *set, point first, point last);
void range_set_add_prefix(struct range_set *set, const struct prefix *prefix);
void range_set_seal(struct range_set *set);
void range_set_free(struct range_set *set);
bool range_set_contains(const struct range_set *set, point value);
bool range_set_covers(const struct range_set *set, const struct range_set *other);
bool range_set_meets(const struct range_set *set, const struct range_set *other);
