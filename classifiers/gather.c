#include "classifiers/gather.h"

static size_t capacity_for(size_t len)
{
    size_t capacity = 256;
    while (capacity < len)
        capacity *= 2;
    return capacity;
}

void gather_clear(struct gather *gather, struct heap *heap)
{
    if (gather->block)
        heap_give(heap, gather->block, capacity_for(gather->len));
    *gather = (struct gather){0};
}

bool gather_add(struct gather *gather, struct heap *heap, struct span bytes, size_t limit)
{
    struct span kept = span_head(bytes, limit - gather->len);
    size_t len = gather->len + kept.len;

    if (!gather->block || len > capacity_for(gather->len)) {
        struct gather grown = {heap_take(heap, capacity_for(len)), gather->len};
        if (!grown.block)
            return false;
        span_put(heap_at(heap, grown.block), gather_span(gather, heap));
        gather_clear(gather, heap);
        *gather = grown;
    }
    span_put((uint8_t *)heap_at(heap, gather->block) + gather->len, kept);
    gather->len = (uint32_t)len;
    return kept.len == bytes.len;
}
