/* Whether a daemon and its peers are well, as part of the status that it publishes. */
#pragma once

#include "common/json.h"

/* Adds {kind, name, state, healthy} to the status's `checks`. */
void health_add(json_t *status, const char *kind, const char *name, const char *state, bool is_healthy);
/* `ok`, `degraded` when a check fails, `stalled` when the status is old, or `stopped`. */
const char *health_of(const json_t *status);
