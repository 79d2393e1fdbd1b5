#include "dataplane/rules/range_set.h"

#include <stdlib.h>

#include "common/memory.h"

void range_set_add(struct range_set *set, point first, point last)
{
    set->items = memory_grow(set->items, &set->capacity, set->count + 1, sizeof *set->items);
    set->items[set->count++] = (struct range){first, last};
}

void range_set_add_prefix(struct range_set *set, const struct prefix *prefix)
{
    point first = point_of(&prefix->base);
    range_set_add(set, first, prefix->length == 128 ? first : first | ~(point)0 >> prefix->length);
}

void range_set_free(struct range_set *set)
{
    free(set->items);
}

/* By radix, passing over the bytes in which all agree. qsort was the larger part of loading a long list. */
static void sort(struct range_set *set)
{
    struct range *spare = memory_alloc(set->count * sizeof *spare);
    point differing = 0;

    for (size_t i = 0; i < set->count; i++)
        differing |= set->items[i].first ^ set->items[0].first;
    for (unsigned shift = 0; shift < 128; shift += 8) {
        size_t starts[257] = {0};
        if (!(uint8_t)(differing >> shift))
            continue;
        for (size_t i = 0; i < set->count; i++)
            starts[(uint8_t)(set->items[i].first >> shift) + 1]++;
        for (size_t digit = 1; digit < 256; digit++)
            starts[digit] += starts[digit - 1];
        for (size_t i = 0; i < set->count; i++)
            spare[starts[(uint8_t)(set->items[i].first >> shift)]++] = set->items[i];
        struct range *sorted = spare;
        spare = set->items;
        set->items = sorted;
    }
    free(spare);
    set->capacity = set->count;
}

void range_set_seal(struct range_set *set)
{
    if (!set->count)
        return;
    sort(set);

    struct range *kept = set->items;
    for (const struct range *range = kept + 1; range < set->items + set->count; range++) {
        if (range->first > kept->last && range->first - 1 != kept->last)
            *++kept = *range;
        else if (range->last > kept->last)
            kept->last = range->last;
    }
    set->count = (size_t)(kept + 1 - set->items);
}

/* The last range that starts at or before `value`, or NULL. */
static const struct range *at_or_before(const struct range_set *set, point value)
{
    const struct range *range = set->items;

    if (!set->count || range->first > value)
        return NULL;
    for (size_t count = set->count; count > 1; count -= count / 2)
        range += range[count / 2].first <= value ? count / 2 : 0;
    return range;
}

bool range_set_contains(const struct range_set *set, point value)
{
    const struct range *range = at_or_before(set, value);
    return range && range->last >= value;
}

bool range_set_covers(const struct range_set *set, const struct range_set *other)
{
    for (size_t i = 0; i < other->count; i++) {
        const struct range *range = at_or_before(set, other->items[i].first);
        if (!range || range->last < other->items[i].last)
            return false;
    }
    return true;
}

bool range_set_meets(const struct range_set *set, const struct range_set *other)
{
    for (size_t i = 0; i < other->count; i++) {
        const struct range *range = at_or_before(set, other->items[i].last);
        if (range && range->last >= other->items[i].first)
            return true;
    }
    return false;
}
