/* The durable way out for records: a sink that appends to a spool, and a thread that ships the spool. */
#pragma once

#include "cdr/settings.h"
#include "cdr/sink.h"
#include "common/json.h"

struct delivery_options {
    const struct records_settings *settings;
    const char *state_dir;
    const char *role; /* each has its own spool */
    /* A live link can neither wait nor fail, so it follows `when_full`, and may leave records for its next start. */
    bool is_live;
};

/* -EBUSY, not logged, when another process has this role's spool. */
int delivery_open(const struct delivery_options *options, struct sink **sink);
/* The backlog, and the health of the spool and of Kafka. One thread may call it, whichever writes. */
void delivery_add_status(struct sink *sink, json_t *status);
