/*
 * Blocks of any size up to HEAP_BLOCK_MAX from one fixed arena, in constant time and with no system call.
 * A block is named by a 32-bit reference, never 0. Memory stays with the size class that first used it.
 */
#pragma once

#include "common/util.h"

#define HEAP_GRAIN 16
#define HEAP_BLOCK_MAX (96 * KIB)
#define HEAP_CLASSES 32

struct heap {
    uint8_t *base;
    size_t size;
    size_t top;
    size_t used;
    uint64_t refusals;
    bool is_borrowed;
    uint32_t first_free[HEAP_CLASSES];
};

void heap_init(struct heap *heap, size_t size);
/* In the caller's memory, or in its own when that is NULL. */
void heap_init_in(struct heap *heap, void *memory, size_t size);
void heap_free(struct heap *heap);
/* A block with arbitrary contents, or 0 when there is no room. */
uint32_t heap_take(struct heap *heap, size_t size);
uint32_t heap_take_zeroed(struct heap *heap, size_t size);
/* `size` is what the block was taken with. Giving back 0 does nothing. */
void heap_give(struct heap *heap, uint32_t block, size_t size);

static inline void *heap_at(const struct heap *heap, uint32_t block)
{
    return heap->base + (size_t)block * HEAP_GRAIN;
}
