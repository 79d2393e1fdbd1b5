/*
 * The memory in which one engine keeps usage that is in no sink yet: its flows, their names and bearers, its aggregates
 * and its ring of records. Inline puts it in a file, where it outlives the process. docs/recovery.md says how.
 *
 * The process can die between any two instructions. Its stores are not lost or reordered by that, so it is enough to
 * note what is about to be done, and keep the compiler from moving the stores.
 */
#pragma once

#include <stdatomic.h>

#include "common/ring.h"
#include "dataplane/engine/settings.h"

/* More than a turnstile can have counted and not sent in one direction. */
#define UNSENT_MAX 8192

#define HUGE_PAGE (2 * MIB)

enum vault_table {
    VAULT_FLOWS,
    VAULT_BINDINGS,
    VAULT_AGGREGATES,
    VAULT_NAMES,
    VAULT_RING,
    VAULT_END,
};

struct unsent {
    uint32_t flow, bytes;
};

struct vault {
    uint64_t offsets[VAULT_END + 1];
    uint32_t flows_highest, aggregates_highest;
    uint64_t committed; /* in the ring: the records before it are whole */
    /* The offset of a word that is 0 once its usage has gone into a record, as it has when `committed` has moved. */
    uint64_t emptying, committed_before;
    uint32_t moving_flow, moving_block; /* its first meter is being replaced by that one */
    uint32_t unsent_count[2];
    struct ring ring;
    struct unsent unsent[2][UNSENT_MAX]; /* packets that were counted before they were sent */
};

size_t vault_size(const struct engine_settings *settings, size_t ring_size);
/* In zeroed memory of that size. */
void vault_init(struct vault *vault, const struct engine_settings *settings, size_t ring_size);

static inline void *vault_table(const struct vault *vault, enum vault_table table)
{
    return (uint8_t *)vault + vault->offsets[table];
}

static inline size_t vault_table_size(const struct vault *vault, enum vault_table table)
{
    return vault->offsets[table + 1] - vault->offsets[table];
}

static inline void vault_keep_order(void)
{
    atomic_signal_fence(memory_order_seq_cst);
}

/* With `is_at_once`, the usage counts as gone from now on, for a move that no record marks. */
static inline void vault_begin_emptying(struct vault *vault, const uint64_t *word, bool is_at_once)
{
    vault->committed_before = is_at_once ? UINT64_MAX : vault->committed;
    vault_keep_order();
    vault->emptying = (uint64_t)((const uint8_t *)word - (uint8_t *)vault);
    vault_keep_order();
}

static inline void vault_commit(struct vault *vault, const struct ring *ring)
{
    vault_keep_order();
    vault->committed = ring->write_at;
    vault_keep_order();
}

static inline void vault_end_emptying(struct vault *vault)
{
    vault_keep_order();
    vault->emptying = 0;
    vault_keep_order();
}

static inline void vault_note_unsent(struct vault *vault, unsigned direction, uint32_t flow, uint32_t bytes)
{
    uint32_t count = min_u32(vault->unsent_count[direction], UNSENT_MAX - 1);

    vault->unsent[direction][count] = (struct unsent){flow, bytes};
    vault_keep_order();
    vault->unsent_count[direction] = count + 1;
    vault_keep_order();
}

static inline void vault_note_sent(struct vault *vault, unsigned direction)
{
    vault->unsent_count[direction] = 0;
}
