#include "common/memo.h"

#include <sys/mman.h>

#include "common/memory.h"

#define WAYS 8

struct memo_entry {
    uint64_t key;
    uint64_t value;
    uint64_t expires_us;
};

static size_t table_size(const struct memo *memo)
{
    return memo->sets_max * WAYS * sizeof *memo->entries;
}

void memo_init(struct memo *memo, size_t capacity)
{
    for (memo->sets = 1; memo->sets * WAYS < capacity;)
        memo->sets *= 2;
    memo->sets_max = memo->sets;
    memo->entries = memory_map(table_size(memo));
    /* Often nearly empty, so one entry should cost a small page. */
    madvise(memo->entries, table_size(memo), MADV_NOHUGEPAGE);
}

void memo_start_small(struct memo *memo)
{
    memo->sets = 1;
}

void memo_free(struct memo *memo)
{
    memory_unmap(memo->entries, table_size(memo));
}

static struct memo_entry *set_of(const struct memo *memo, uint64_t key)
{
    return &memo->entries[(key & (memo->sets - 1)) * WAYS];
}

/* Each set parts into two, and every entry keeps its way. */
static void grow(struct memo *memo)
{
    size_t count = memo->sets * WAYS;

    madvise((uint8_t *)memo->entries, 2 * count * sizeof *memo->entries, MADV_POPULATE_WRITE);
    for (struct memo_entry *entry = memo->entries; entry < memo->entries + count; entry++) {
        if (entry->key & memo->sets) {
            entry[count] = *entry;
            *entry = (struct memo_entry){0};
        }
    }
    memo->sets *= 2;
}

static struct memo_entry *place_for(const struct memo *memo, uint64_t key)
{
    struct memo_entry *set = set_of(memo, key);
    struct memo_entry *chosen = set;

    for (size_t i = 0; i < WAYS && chosen->key != key; i++)
        if (set[i].key == key || set[i].expires_us < chosen->expires_us)
            chosen = &set[i];
    return chosen;
}

void memo_put(struct memo *memo, uint64_t key, uint64_t value, uint64_t expires_us)
{
    struct memo_entry *place = place_for(memo, key);

    for (; place->expires_us && place->key != key && memo->sets < memo->sets_max; place = place_for(memo, key))
        grow(memo);
    *place = (struct memo_entry){key, value, expires_us};
}

uint64_t memo_get(const struct memo *memo, uint64_t key, uint64_t now_us)
{
    const struct memo_entry *set = set_of(memo, key);
    for (size_t i = 0; i < WAYS; i++)
        if (set[i].key == key && set[i].expires_us > now_us)
            return set[i].value;
    return 0;
}
