#include "dataplane/rules/host_set.h"

#include <errno.h>

#include "common/url.h"

void host_set_reserve(struct host_set *set, size_t count)
{
    if (set->entries.count)
        return;
    host_set_free(set);
    names_init(&set->entries, (uint32_t)count);
}

void host_set_free(struct host_set *set)
{
    names_free(&set->entries);
}

int host_set_add(struct host_set *set, struct span pattern)
{
    uint8_t suffix[HOST_MAX + 1] = ".";
    bool only_below = span_starts(pattern, SPAN("*."));
    bool also_below = span_starts(pattern, SPAN("."));
    struct span name = span_after(pattern, only_below ? 2 : also_below);

    if (name.len && name.data[name.len - 1] == '.')
        name.len--;
    if (!name.len || name.len > HOST_MAX)
        return -EINVAL;
    for (size_t i = 0; i < name.len; i++) {
        uint8_t c = name.data[i];
        if (!ascii_is_alnum(c) && c != '-' && c != '_' && (c != '.' || suffix[i] == '.'))
            return -EINVAL;
        suffix[i + 1] = ascii_lower(c);
    }
    if (!set->entries.index.slots)
        host_set_reserve(set, 0);
    if (!only_below)
        names_add(&set->entries, (struct span){suffix + 1, name.len});
    if (only_below || also_below) {
        names_add(&set->entries, (struct span){suffix, name.len + 1});
        set->has_suffixes = true;
    }
    return 0;
}

/* Also right for a suffix entry of another set, which only suffixes can contain. */
bool host_set_contains(const struct host_set *set, struct span host)
{
    if (!set->entries.count)
        return false;
    while (host.len && names_find(&set->entries, host) == NAMES_ABSENT) {
        host = span_after(host, set->has_suffixes ? 1 : host.len);
        host = span_after(host, span_find(host, '.'));
    }
    return host.len;
}

bool host_set_covers(const struct host_set *set, const struct host_set *other)
{
    for (uint32_t i = 0; i < other->entries.count; i++)
        if (!host_set_contains(set, names_get(&other->entries, i)))
            return false;
    return true;
}
