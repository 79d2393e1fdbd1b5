/* cmocka, and seeded randomness for property tests. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>
#include <ftw.h>

#include "common/hash.h"

#define TEST(name) static void name(void **state UNUSED)

static inline uint64_t random_below(uint64_t *seed, uint64_t bound)
{
    return hash_mix(*seed += HASH_GOLDEN) % bound;
}

/* Changes a few bytes, mostly near the front where headers are. */
static inline void random_damage(uint64_t *seed, uint8_t *bytes, size_t len)
{
    static const uint8_t telling[] = {0, 1, 0x7f, 0x80, 0xff, '\n', '\r', ' ', '"', '\\', ',', ':', '{', '}', '['};

    for (uint64_t changes = 1 + random_below(seed, 4); changes && len; changes--) {
        size_t at = random_below(seed, random_below(seed, 2) ? min_size(len, 160) : len);
        bytes[at] =
            random_below(seed, 2) ? telling[random_below(seed, sizeof telling)] : (uint8_t)random_below(seed, 256);
    }
}

static inline int remove_entry(const char *path, const struct stat *status UNUSED, int kind UNUSED,
                               struct FTW *walk UNUSED)
{
    return remove(path);
}

/* Fixtures: the state is the path of an empty directory. */
static inline int make_scratch(void **state)
{
    *state = mkdtemp(strdup("/tmp/tollgate-test-XXXXXX"));
    return !*state;
}

static inline int remove_scratch(void **state)
{
    int error = nftw(*state, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    free(*state);
    return error;
}

#define SCRATCH_TEST(name) cmocka_unit_test_setup_teardown(name, make_scratch, remove_scratch)
