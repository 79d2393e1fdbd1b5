#include "cdr/totals.h"

#include <stdlib.h>

#include "cdr/record.h"

void usage_add(struct usage *sum, const struct usage *part)
{
    sum->records += part->records;
    for (size_t direction = UP; direction <= DOWN; direction++) {
        sum->bytes[direction] += part->bytes[direction];
        sum->packets[direction] += part->packets[direction];
        sum->retransmitted_bytes[direction] += part->retransmitted_bytes[direction];
    }
    sum->events += part->events;
    sum->seconds += part->seconds;
}

json_t *usage_to_json(const struct usage *usage, json_t *object)
{
    return JSON_SET_COUNTS(object, {"records", usage->records}, {"bytes_up", usage->bytes[UP]},
                           {"bytes_down", usage->bytes[DOWN]}, {"packets_up", usage->packets[UP]},
                           {"packets_down", usage->packets[DOWN]},
                           {"retransmitted_bytes_up", usage->retransmitted_bytes[UP]},
                           {"retransmitted_bytes_down", usage->retransmitted_bytes[DOWN]}, {"events", usage->events},
                           {"seconds", usage->seconds});
}

void totals_init(struct totals *totals)
{
    *totals = (struct totals){0};
    names_init(&totals->names, 0);
}

void totals_free(struct totals *totals)
{
    names_free(&totals->names);
    free(totals->usages);
}

void totals_add(struct totals *totals, struct span name, const struct usage *usage)
{
    uint32_t known = totals->names.count;
    uint32_t number = names_add(&totals->names, name);

    if (number == known) {
        totals->usages = memory_grow(totals->usages, &totals->capacity, (size_t)known + 1, sizeof *usage);
        totals->usages[number] = (struct usage){0};
    }
    usage_add(&totals->usages[number], usage);
}

static int compare_names(const void *a, const void *b, void *context)
{
    const struct totals *totals = context;
    struct span left = names_get(&totals->names, *(const uint32_t *)a);
    struct span right = names_get(&totals->names, *(const uint32_t *)b);
    int order = memcmp(left.data, right.data, min_size(left.len, right.len));

    return order ? order : (left.len > right.len) - (left.len < right.len);
}

static int compare_bytes(const void *a, const void *b, void *context)
{
    const struct totals *totals = context;
    const uint64_t *left = totals->usages[*(const uint32_t *)a].bytes;
    const uint64_t *right = totals->usages[*(const uint32_t *)b].bytes;

    if (left[UP] + left[DOWN] == right[UP] + right[DOWN])
        return compare_names(a, b, context);
    return left[UP] + left[DOWN] > right[UP] + right[DOWN] ? -1 : 1;
}

json_t *totals_to_json(const struct totals *totals, const char *key, size_t limit, bool by_name)
{
    uint32_t count = totals->names.count;
    uint32_t *order = memory_alloc(count * sizeof *order);
    json_t *list = json_array();

    for (uint32_t i = 0; i < count; i++)
        order[i] = i;
    qsort_r(order, count, sizeof *order, by_name ? compare_names : compare_bytes, (void *)totals);
    for (size_t i = 0; i < min_size(count, limit); i++)
        json_array_append_new(list,
                              usage_to_json(&totals->usages[order[i]],
                                            json_pack("{s:o}", key, json_text(names_get(&totals->names, order[i])))));
    free(order);
    return list;
}
