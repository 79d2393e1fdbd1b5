#include "common/names.h"

#include <stdlib.h>

#include "common/hash.h"

void names_init(struct names *names, uint32_t expected)
{
    *names = (struct names){0};
    hash_index_init(&names->index, expected);
}

void names_free(struct names *names)
{
    hash_index_free(&names->index);
    buffer_free(&names->text);
    free(names->ends);
    names->ends = NULL;
}

struct span names_get(const struct names *names, uint32_t number)
{
    size_t start = number ? names->ends[number - 1] : 0;
    return (struct span){names->text.data + start, names->ends[number] - start};
}

static uint32_t find_hashed(const struct names *names, struct span name, uint32_t hash)
{
    struct hash_cursor cursor = hash_index_find(hash);
    for (uint32_t item; (item = hash_index_next(&names->index, &cursor));)
        if (span_equal(names_get(names, item - 1), name))
            return item - 1;
    return NAMES_ABSENT;
}

uint32_t names_find(const struct names *names, struct span name)
{
    return find_hashed(names, name, (uint32_t)hash_bytes(hash_secret(), name));
}

uint32_t names_add(struct names *names, struct span name)
{
    uint32_t hash = (uint32_t)hash_bytes(hash_secret(), name);
    uint32_t number = find_hashed(names, name, hash);
    if (number != NAMES_ABSENT)
        return number;
    buffer_append(&names->text, name);
    names->ends = memory_grow(names->ends, &names->capacity, (size_t)names->count + 1, sizeof *names->ends);
    names->ends[names->count++] = names->text.len;
    hash_index_insert(&names->index, hash, names->count);
    return names->count - 1;
}
