/* A fixed number of equal items, numbered from 1. A free item's first four bytes link the free list. */
#pragma once

#include "common/util.h"

struct pool {
    uint8_t *items;
    size_t item_size;
    uint32_t capacity;
    uint32_t highest; /* no item above this was ever handed out */
    uint32_t first_free;
    uint32_t used;
    bool is_borrowed;
};

void pool_init(struct pool *pool, uint32_t capacity, size_t item_size);
/* In the caller's memory, which has room for one item more; or in its own when that is NULL. */
void pool_init_in(struct pool *pool, void *memory, uint32_t capacity, size_t item_size);
void pool_free(struct pool *pool);
/* An item with arbitrary contents, or 0 when all are in use. */
uint32_t pool_take(struct pool *pool);
void pool_give(struct pool *pool, uint32_t item);

static inline void *pool_at(const struct pool *pool, uint32_t item)
{
    return pool->items + item * pool->item_size;
}

static inline uint32_t pool_number(const struct pool *pool, const void *item)
{
    return (uint32_t)((size_t)((const uint8_t *)item - pool->items) / pool->item_size);
}
