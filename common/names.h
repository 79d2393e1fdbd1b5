/* A growing set of byte strings, numbered from 0 in the order they were added. */
#pragma once

#include "common/hash_index.h"
#include "common/memory.h"

#define NAMES_ABSENT UINT32_MAX

struct names {
    struct hash_index index;
    struct buffer text;
    size_t *ends;
    size_t capacity;
    uint32_t count;
};

void names_init(struct names *names, uint32_t expected);
void names_free(struct names *names);
uint32_t names_find(const struct names *names, struct span name);
/* The number of `name`, which is added if it is new. */
uint32_t names_add(struct names *names, struct span name);
struct span names_get(const struct names *names, uint32_t number);
