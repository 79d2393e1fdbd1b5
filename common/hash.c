#include "common/hash.h"

#include <endian.h>
#include <stdlib.h>

static uint64_t secret;

static __attribute__((constructor)) void choose_secret(void)
{
    secret = hash_random();
}

uint64_t hash_secret(void)
{
    return secret;
}

uint64_t hash_random(void)
{
    uint64_t value;
    arc4random_buf(&value, sizeof value);
    return value;
}

uint64_t hash_bytes(uint64_t seed, struct span bytes)
{
    uint64_t hash = hash_add(seed, bytes.len);
    uint64_t word = 0;

    for (; bytes.len >= sizeof word; bytes = span_after(bytes, sizeof word)) {
        memcpy(&word, bytes.data, sizeof word);
        hash = hash_add(hash, le64toh(word));
    }
    word = 0;
    for (size_t i = 0; i < bytes.len; i++)
        word = word << 8 | bytes.data[i];
    return hash_add(hash, word);
}
