/* Host patterns: `example.com` is that name, `*.example.com` the names below it, and `.example.com` both. */
#pragma once

#include "common/names.h"

/* Starts zeroed. */
struct host_set {
    struct names entries; /* exact names, and suffixes with their leading dot */
    bool has_suffixes;
};

/* Sizes a set that is still empty. */
void host_set_reserve(struct host_set *set, size_t count);
/* In any letter case. -EINVAL when it is no pattern. */
int host_set_add(struct host_set *set, struct span pattern);
void host_set_free(struct host_set *set);
/* `host` is in lower case. */
bool host_set_contains(const struct host_set *set, struct span host);
bool host_set_covers(const struct host_set *set, const struct host_set *other);
