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
    return memo->sets * WAYS * sizeof *memo->entries;
}

void memo_init(struct memo *memo, size_t capacity)
{
    for (memo->sets = 1; memo->sets * WAYS < capacity;)
        memo->sets *= 2;
    memo->entries = memory_map(table_size(memo));
    /* Often nearly empty, so one entry should cost a small page. */
    madvise(memo->entries, table_size(memo), MADV_NOHUGEPAGE);
}

void memo_free(struct memo *memo)
{
    memory_unmap(memo->entries, table_size(memo));
}

static struct memo_entry *set_of(const struct memo *memo, uint64_t key)
{
    return &memo->entries[(key & (memo->sets - 1)) * WAYS];
}

void memo_put(struct memo *memo, uint64_t key, uint64_t value, uint64_t expires_us)
{
    struct memo_entry *set = set_of(memo, key);
    struct memo_entry *chosen = set;

    for (size_t i = 0; i < WAYS && chosen->key != key; i++)
        if (set[i].key == key || set[i].expires_us < chosen->expires_us)
            chosen = &set[i];
    *chosen = (struct memo_entry){key, value, expires_us};
}

uint64_t memo_get(const struct memo *memo, uint64_t key, uint64_t now_us)
{
    const struct memo_entry *set = set_of(memo, key);
    for (size_t i = 0; i < WAYS; i++)
        if (set[i].key == key && set[i].expires_us > now_us)
            return set[i].value;
    return 0;
}
