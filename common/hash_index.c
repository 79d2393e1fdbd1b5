#include "common/hash_index.h"

#include <assert.h>

#include "common/memory.h"

void hash_index_init(struct hash_index *index, uint32_t capacity)
{
    size_t slots = 512;
    while (slots < (size_t)capacity * 2)
        slots *= 2;
    *index = (struct hash_index){memory_map(slots * sizeof *index->slots), (uint32_t)(slots - 1), 0};
}

void hash_index_free(struct hash_index *index)
{
    memory_unmap(index->slots, ((size_t)index->mask + 1) * sizeof *index->slots);
    index->slots = NULL;
}

static void place(struct hash_index *index, struct hash_slot slot)
{
    uint32_t at = slot.hash & index->mask;
    while (index->slots[at].item)
        at = (at + 1) & index->mask;
    index->slots[at] = slot;
    index->count++;
}

void hash_index_insert(struct hash_index *index, uint32_t hash, uint32_t item)
{
    if (index->count > index->mask / 2) {
        struct hash_index old = *index;
        hash_index_init(index, old.count * 2);
        for (size_t i = 0; i <= old.mask; i++)
            if (old.slots[i].item)
                place(index, old.slots[i]);
        hash_index_free(&old);
    }
    place(index, (struct hash_slot){hash, item});
}

void hash_index_remove(struct hash_index *index, uint32_t hash, uint32_t item)
{
    struct hash_slot *slots = index->slots;
    uint32_t mask = index->mask;
    uint32_t hole = hash & mask;

    for (; slots[hole].item != item; hole = (hole + 1) & mask)
        assert(slots[hole].item);
    /* Pull back every later entry whose home is not beyond the hole, so that no tombstone is needed. */
    for (uint32_t at = (hole + 1) & mask; slots[at].item; at = (at + 1) & mask) {
        if (((at - slots[at].hash) & mask) >= ((at - hole) & mask)) {
            slots[hole] = slots[at];
            hole = at;
        }
    }
    slots[hole].item = 0;
    index->count--;
}
