/* The outcome of a run of `replay` or `inline`. */
#pragma once

#include "cdr/sink.h"
#include "cdr/tally.h"
#include "cli/settings.h"
#include "dataplane/engine/counters.h"

json_t *summary_build(const struct tally *tally, const struct counters *counters);
/* Sets `skipped`, and the other counters under `events_key`. */
void summary_add_counters(json_t *object, const char *events_key, const struct counters *counters);
void summary_print(const json_t *summary);
/* Fails early, rather than after the run, if --summary cannot be written. */
int summary_check_path(const struct arguments *arguments);

/* The durable sink of a role. */
int open_delivery(const struct settings *settings, const char *role, bool is_live, struct sink **sink);
