/* Fast keyed hashing. Tables that hold a peer's keys seed it with hash_secret(), so collisions cannot be planned. */
#pragma once

#include "common/span.h"

#define HASH_GOLDEN 0x9e3779b97f4a7c15u

/* A random value that stays the same for the life of the process. */
uint64_t hash_secret(void);
uint64_t hash_random(void);
uint64_t hash_bytes(uint64_t seed, struct span bytes);

static inline uint64_t hash_fold(uint64_t a, uint64_t b)
{
    unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* A permutation of the 64-bit numbers with full avalanche. */
static inline uint64_t hash_mix(uint64_t x)
{
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9u;
    x = (x ^ x >> 27) * 0x94d049bb133111ebu;
    return x ^ x >> 31;
}

static inline uint64_t hash_add(uint64_t hash, uint64_t value)
{
    return hash_mix(hash + HASH_GOLDEN + value * 0xd6e8feb86659fd93u);
}
