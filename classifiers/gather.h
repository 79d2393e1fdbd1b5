/* Collects a few bytes that arrive in pieces. */
#pragma once

#include "common/heap.h"
#include "common/span.h"

struct gather {
    uint32_t block;
    uint32_t len;
};

/* Keeps no more than `limit` bytes in all. False when something was left out, for the limit or for memory. */
bool gather_add(struct gather *gather, struct heap *heap, struct span bytes, size_t limit);
void gather_clear(struct gather *gather, struct heap *heap);

static inline struct span gather_span(const struct gather *gather, const struct heap *heap)
{
    return (struct span){heap_at(heap, gather->block), gather->len};
}
