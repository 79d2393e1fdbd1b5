#include "dataplane/engine/vault.h"

#include "dataplane/engine/state.h"

/* A change to any of these needs a new version of the recovery file, and a way to read the old one. */
_Static_assert(sizeof(struct flow) == 192 && sizeof(struct meter) == 80 && sizeof(struct binding) == 448 &&
                   sizeof(struct record) == 440 && sizeof(struct aggregate) == 456 &&
                   offsetof(struct vault, unsent) == 448,
               "the layout is a file format");

static void lay_out(uint64_t *offsets, const struct engine_settings *settings, size_t ring_size)
{
    const struct flow_settings *flows = &settings->flows;
    const size_t sizes[VAULT_END] = {
        [VAULT_FLOWS] = (flows->max + (size_t)1) * sizeof(struct flow),
        [VAULT_BINDINGS] = (settings->subscribers.max + settings->subscribers.file.count + 2) * sizeof(struct binding),
        [VAULT_AGGREGATES] = ((flows->aggregate ? flows->max : 0) + (size_t)1) * sizeof(struct aggregate),
        [VAULT_NAMES] = flows->name_memory,
        [VAULT_RING] = ring_size,
    };

    offsets[0] = HUGE_PAGE;
    for (size_t table = 0; table < VAULT_END; table++)
        offsets[table + 1] = offsets[table] + (sizes[table] + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
}

size_t vault_size(const struct engine_settings *settings, size_t ring_size)
{
    uint64_t offsets[VAULT_END + 1];

    lay_out(offsets, settings, ring_size);
    return offsets[VAULT_END];
}

void vault_init(struct vault *vault, const struct engine_settings *settings, size_t ring_size)
{
    lay_out(vault->offsets, settings, ring_size);
    vault->ring = (struct ring){.bytes = vault_table(vault, VAULT_RING), .size = ring_size};
}
