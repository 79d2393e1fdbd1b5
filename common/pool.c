#include "common/pool.h"

#include "common/memory.h"

void pool_init_in(struct pool *pool, void *memory, uint32_t capacity, size_t item_size)
{
    *pool = (struct pool){memory ? memory : memory_map(((size_t)capacity + 1) * item_size), item_size, capacity,
                          .is_borrowed = memory};
}

void pool_init(struct pool *pool, uint32_t capacity, size_t item_size)
{
    pool_init_in(pool, NULL, capacity, item_size);
}

void pool_free(struct pool *pool)
{
    if (!pool->is_borrowed)
        memory_unmap(pool->items, ((size_t)pool->capacity + 1) * pool->item_size);
}

uint32_t pool_take(struct pool *pool)
{
    uint32_t item = pool->first_free;
    if (item)
        memcpy(&pool->first_free, pool_at(pool, item), sizeof pool->first_free);
    else if (pool->highest < pool->capacity)
        item = ++pool->highest;
    pool->used += item != 0;
    return item;
}

void pool_give(struct pool *pool, uint32_t item)
{
    memcpy(pool_at(pool, item), &pool->first_free, sizeof pool->first_free);
    pool->first_free = item;
    pool->used--;
}
