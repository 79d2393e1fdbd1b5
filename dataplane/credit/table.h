/*
 * The quotas of prepaid bearers, in a mapped file, so that usage not yet reported outlives the process. The workers and
 * the agent share it. A dual-stack subscriber can be on two workers, so each slot has a spin lock, nearly never
 * contended.
 */
#pragma once

#include <stdatomic.h>

#include "common/mailbox.h"
#include "sig/link/link.h"

#define SLOT_QUOTAS 15
#define NO_QUOTA SLOT_QUOTAS
#define REDIRECTS_MAX 256

enum unknown_policy {
    UNKNOWN_FORWARD,
    UNKNOWN_BLOCK,
};

/* The `inline.credit` section of the configuration. */
struct enforcement {
    uint8_t unknown;
    const char *redirect;
    uint64_t wait_time, retry_time;
    uint32_t wait_packets;
    uint64_t grace;
};

void enforcement_init(struct enforcement *settings);
extern const struct config_field enforcement_fields[];

struct quota {
    uint32_t rating_group;
    uint8_t unit : 7;
    uint8_t has_no_room : 1; /* its latest grant was taken up when it came */
    uint8_t state;           /* enum quota_state */
    uint8_t reason;          /* of a report that the agent has yet to send */
    bool has_asked;          /* for a grant that has not come */
    uint64_t used[2];
    uint64_t set_aside; /* forwarded but not usage yet, or held for an event */
    uint64_t limit;
    uint64_t threshold; /* when blocked: the time at which to ask again */
    uint64_t used_us, refused_us;
};

struct credit_slot {
    uint64_t id; /* 0 when free */
    uint64_t on_grace;
    atomic_bool locked;
    _Atomic uint8_t redirect;
    uint8_t count;
    bool is_posted; /* to the agent */
    bool is_bound;  /* the agent's own */
    _Alignas(CACHE_LINE) struct quota quotas[SLOT_QUOTAS];
};

struct credit_table {
    const struct enforcement *settings;
    struct credit_slot *slots; /* the first is the file's header */
    uint32_t capacity, count;
    uint64_t epoch; /* names this file's totals */
    int fd;
    _Atomic uint64_t generation; /* grows when waiting packets may pass, or must go */
    struct mailbox reporting_slots, active_sessions;
    char *redirects[REDIRECTS_MAX]; /* from 1; never changed once set */
};

int credit_table_open(struct credit_table *table, const struct enforcement *settings, const char *state_dir,
                      uint32_t capacity);
void credit_table_close(struct credit_table *table);
/* Adds free slots at the end. */
int credit_table_grow(struct credit_table *table);

static inline struct credit_slot *credit_slot_at(const struct credit_table *table, uint32_t number)
{
    return number ? &table->slots[number] : NULL;
}

void credit_lock(struct credit_slot *slot);
void credit_unlock(struct credit_slot *slot);

/* The rest is in quota.c, and takes the lock itself. */

/* One quota of one slot at one moment. */
struct claim {
    struct credit_table *table;
    struct credit_slot *slot;
    unsigned quota;
    uint64_t now_us;
};

enum admission {
    ADMITTED,
    ADMITTED_OFFLINE,
    MUST_WAIT,
    REFUSED,
};

/* In place of a direction. */
#define SET_ASIDE 2

/* Adds it if it is new. NO_QUOTA when the slot is full. */
unsigned credit_find_quota(struct credit_slot *slot, uint32_t rating_group, uint8_t unit);
/* Takes all of the amount or none, and asks for more as needed. With 0, it only wants something to be left. */
enum admission credit_take(struct claim claim, uint64_t amount, unsigned direction, bool is_forced);
/* The same when that leads to no report and no change of state. Otherwise it does nothing, and is false. */
bool credit_take_quickly(struct credit_slot *slot, unsigned quota, uint64_t bytes, unsigned direction, uint64_t now_us);
/* Returns how many there was quota for. */
uint64_t credit_take_seconds(struct claim claim, uint64_t seconds, bool *is_online);
/* From the allowance for flows that may turn out to be free. */
bool credit_take_grace(struct claim claim, uint64_t bytes);
/* Gives back what was set aside, or with NO_QUOTA what was taken on grace. */
void credit_release(struct claim claim, uint64_t amount);
/* Usage that has happened, whatever the limit. False when credit control does not apply. */
bool credit_use(struct claim claim, const uint64_t used[2]);

/* For the agent. */
void credit_apply_grant(struct claim claim, const struct link_grant *grant);
void credit_recall(struct claim claim, enum report_reason reason, uint64_t idle_us);
