/*
 * Finds items by hash. It stores only hashes and item numbers (never 0); the caller owns the items and compares keys.
 * Open addressing with linear probing, at most half full. It grows only past the capacity it was made with.
 */
#pragma once

#include "common/util.h"

struct hash_slot {
    uint32_t hash;
    uint32_t item;
};

struct hash_index {
    struct hash_slot *slots;
    uint32_t mask;
    uint32_t count;
};

struct hash_cursor {
    uint32_t hash;
    uint32_t at;
};

void hash_index_init(struct hash_index *index, uint32_t capacity);
void hash_index_free(struct hash_index *index);
void hash_index_insert(struct hash_index *index, uint32_t hash, uint32_t item);
void hash_index_remove(struct hash_index *index, uint32_t hash, uint32_t item);

static inline struct hash_cursor hash_index_find(uint32_t hash)
{
    return (struct hash_cursor){hash, hash};
}

/* The next item with the cursor's hash, or 0. */
static inline uint32_t hash_index_next(const struct hash_index *index, struct hash_cursor *cursor)
{
    for (;;) {
        const struct hash_slot *slot = &index->slots[cursor->at++ & index->mask];
        if (!slot->item || slot->hash == cursor->hash)
            return slot->item;
    }
}

static inline void hash_index_prefetch(const struct hash_index *index, uint32_t hash)
{
    __builtin_prefetch(&index->slots[hash & index->mask]);
}
