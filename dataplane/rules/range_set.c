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

static int compare_first(const void *a, const void *b)
{
    point left = ((const struct range *)a)->first;
    point right = ((const struct range *)b)->first;
    return (left > right) - (left < right);
}

void range_set_seal(struct range_set *set)
{
    if (!set->count)
        return;
    qsort(set->items, set->count, sizeof *set->items, compare_first);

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
