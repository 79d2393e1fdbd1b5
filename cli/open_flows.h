/* The usage that a running inline has counted and not yet put into records, read from its recovery file. */
#pragma once

#include "cdr/record.h"
#include "cli/settings.h"

/* A visit reads every flow, so whoever repeats it rests this many times as long as it took. */
#define OPEN_FLOWS_REST 20

struct open_flows *open_flows_create(const struct settings *settings);
void open_flows_free(struct open_flows *flows);
/* The first argument is what open_flows_create() returned. */
void open_flows_visit(void *flows, void (*visit)(void *context, const struct record *record), void *context);
