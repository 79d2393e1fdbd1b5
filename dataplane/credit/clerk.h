/* Inline's side of the link to control: it keeps the quota table's slots. It does no I/O and has no clock of its own.
 */
#pragma once

#include "dataplane/credit/table.h"

typedef void policy_fn(void *context, const struct prefix *prefix, bool is_blocked);

struct clerk_port {
    void (*to_control)(void *context, const struct link_message *message);
    void (*to_workers)(void *context, const struct link_message *message);
    uint64_t (*obeyed)(void *context); /* how many of those messages every worker has had */
    void *context;
    const uint64_t *now_us;
    policy_fn *set_policy; /* may be NULL */
    void *policy_context;
};

/* A credit session that ends once every worker has obeyed so many orders. */
struct finishing {
    uint64_t id, orders;
};

struct holding {
    struct prefix addresses[SLOT_COUNT];
    bool is_blocked;
};

struct clerk {
    struct credit_table *table;
    struct clerk_port port;
    struct holding *holdings; /* by slot */
    struct hash_index index;  /* slots by id */
    struct letters free_slots;
    uint64_t orders;
    struct finishing *finishing;
    size_t finishing_count, finishing_capacity;
    bool is_greeted;
};

void clerk_init(struct clerk *clerk, struct credit_table *table, const struct clerk_port *port);
void clerk_free(struct clerk *clerk);
void clerk_greet_control(struct clerk *clerk);
void clerk_lose_control(struct clerk *clerk);
void clerk_take_message(struct clerk *clerk, const struct link_message *message);
/* Passes on what the workers have posted to the table's mailboxes. */
void clerk_take_mail(struct clerk *clerk);
/* Makes the last reports of sessions that no worker uses any more. */
void clerk_tend(struct clerk *clerk);
void clerk_give_all_back(struct clerk *clerk);
