/* Daemons' statuses in Prometheus's text format. */
#pragma once

#include "common/json.h"

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* `statuses` maps each role to its status. */
void metrics_write(json_t *statuses, struct buffer *out);
