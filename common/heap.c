#include "common/heap.h"

#include <sanitizer/asan_interface.h>

#include "common/memory.h"

void heap_init_in(struct heap *heap, void *memory, size_t size)
{
    *heap = (struct heap){
        .base = memory ? memory : memory_map(size), .size = size, .top = CACHE_LINE, .is_borrowed = memory};
}

void heap_init(struct heap *heap, size_t size)
{
    heap_init_in(heap, NULL, size);
}

void heap_free(struct heap *heap)
{
    ASAN_UNPOISON_MEMORY_REGION(heap->base, heap->top);
    if (!heap->is_borrowed)
        memory_unmap(heap->base, heap->size);
}

/* Classes run 32, 48, 64, 96, 128, 192 and so on. */
static unsigned class_of(size_t size)
{
    if (size <= 32)
        return 0;
    unsigned power = 63 - (unsigned)__builtin_clzll(size - 1);
    return 2 * (power - 5) + 1 + (unsigned)((size - 1) >> (power - 1) & 1);
}

static size_t class_size(unsigned size_class)
{
    return (size_t)(size_class & 1 ? 48 : 32) << size_class / 2;
}

uint32_t heap_take(struct heap *heap, size_t size)
{
    unsigned size_class = class_of(min_size(size, HEAP_BLOCK_MAX));
    size_t rounded = class_size(size_class);
    uint32_t block = heap->first_free[size_class];

    if (size > HEAP_BLOCK_MAX || (!block && heap->size - heap->top < rounded)) {
        heap->refusals++;
        return 0;
    }
    if (block) {
        ASAN_UNPOISON_MEMORY_REGION(heap_at(heap, block), sizeof block);
        memcpy(&heap->first_free[size_class], heap_at(heap, block), sizeof block);
    } else {
        block = (uint32_t)(heap->top / HEAP_GRAIN);
        heap->top += rounded;
    }
    ASAN_POISON_MEMORY_REGION(heap_at(heap, block), rounded);
    ASAN_UNPOISON_MEMORY_REGION(heap_at(heap, block), max_u64(size, sizeof block));
    heap->used += rounded;
    return block;
}

uint32_t heap_take_zeroed(struct heap *heap, size_t size)
{
    uint32_t block = heap_take(heap, size);
    if (block)
        memset(heap_at(heap, block), 0, size);
    return block;
}

void heap_give(struct heap *heap, uint32_t block, size_t size)
{
    if (!block)
        return;
    unsigned size_class = class_of(size);
    memcpy(heap_at(heap, block), &heap->first_free[size_class], sizeof block);
    ASAN_POISON_MEMORY_REGION(heap_at(heap, block), class_size(size_class));
    heap->first_free[size_class] = block;
    heap->used -= class_size(size_class);
}
