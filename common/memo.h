/*
 * Facts that expire, in fixed memory, keyed by a 64-bit keyed hash. When a set of eight is full,
 * the fact closest to expiry makes way.
 */
#pragma once

#include "common/util.h"

struct memo {
    struct memo_entry *entries;
    size_t sets, sets_max;
};

void memo_init(struct memo *memo, size_t capacity);
/* While it is empty. It then doubles when it must, which takes a moment but keeps it in few pages. */
void memo_start_small(struct memo *memo);
void memo_free(struct memo *memo);
void memo_put(struct memo *memo, uint64_t key, uint64_t value, uint64_t expires_us);
/* The value, or 0 when there is none or it has expired. */
uint64_t memo_get(const struct memo *memo, uint64_t key, uint64_t now_us);
