/* The thread of `inline` that talks to control: it passes bindings to the workers, applies grants and reports usage. */
#pragma once

#include "dataplane/credit/table.h"
#include "dataplane/engine/engine.h"

struct agent;

/* Connects now if control runs, and otherwise when it does. */
int agent_start(const struct enforcement *settings, const char *state_dir, uint32_t subscribers_max, size_t workers,
                struct agent **agent);
struct credit_table *agent_table(struct agent *agent);
/* A worker calls it before each round of packets. */
void agent_serve_worker(struct agent *agent, size_t worker, struct engine *engine);
bool agent_is_connected(const struct agent *agent);
/* Whether the workers know every subscriber, or there is no control to wait for. */
bool agent_has_caught_up(const struct agent *agent);
/* After the workers have finished: gives back every grant, reports, and frees the agent. */
void agent_stop(struct agent *agent);
