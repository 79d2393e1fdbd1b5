/* Reading the vault of another process. */
#pragma once

#include "dataplane/engine/engine.h"

struct salvage {
    struct vault *vault;
    size_t size;
    /* The number that a service of that process has in this one. */
    uint16_t (*service)(void *context, uint16_t theirs);
    uint16_t (*number)(void *context, uint16_t own); /* the reverse */
    void *context;
    struct credit_table *credit; /* may be NULL */
};

/* Whether its tables lie within its size. The rest need that. */
bool salvage_is_sound(const struct salvage *salvage);
/* Of a process that has died: settles what it was in the middle of, and makes its ring fit to be read. */
void salvage_repair(const struct salvage *salvage);
/* Then moves all that is open into that ring, which needs a reader, and returns how many records that made. */
uint64_t salvage_drain(const struct salvage *salvage, struct engine *helper);

/* Of one that runs: shows each open transaction as its record would be now. It changes nothing, and can be a moment
 * off. */
void salvage_peek(const struct salvage *salvage, struct engine *helper,
                  void (*visit)(void *context, const struct record *record), void *context);
