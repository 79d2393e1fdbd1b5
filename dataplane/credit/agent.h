/* The thread of `inline` that runs the clerk: it talks to control, and passes bindings to the workers. */
#pragma once

#include "dataplane/credit/clerk.h"
#include "dataplane/engine/engine.h"

struct agent;

/* Connects now if control runs, and otherwise when it does. `set_policy` may be NULL. */
struct agent *agent_start(struct credit_table *table, const char *state_dir, size_t workers, policy_fn *set_policy,
                          void *context);
struct credit_table *agent_table(struct agent *agent);
/* A worker calls it before each round of packets. */
void agent_serve_worker(struct agent *agent, size_t worker, struct engine *engine);
/* Whether the workers know every subscriber of a control that is there. */
bool agent_is_connected(const struct agent *agent);
/* The same, or there is no control to wait for. */
bool agent_has_caught_up(const struct agent *agent);
/* After the workers have finished: gives back every grant, reports, and frees the agent. */
void agent_stop(struct agent *agent);
