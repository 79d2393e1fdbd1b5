/* A daemon's own listener for /metrics, /healthz and /readyz. */
#pragma once

#include "common/http.h"

/* The `metrics` section of the configuration. */
struct monitor_settings {
    struct address address;
    struct prefix_list clients;
    struct {
        uint32_t proxy, control, ocs, rate; /* 0 for no listener */
    } ports;
};

extern const struct config_field monitor_fields[];

/* NULL when the role has no port, or after an error that is no reason to stop charging. */
struct monitor *monitor_start(const struct monitor_settings *settings, const char *role);
/* These two accept NULL. The first keeps a copy. */
void monitor_update(struct monitor *monitor, const json_t *status);
void monitor_stop(struct monitor *monitor);

/* Answers a request for one of those paths from `statuses`, which has one for each role. False for another path. */
bool monitor_answer(json_t *statuses, const struct http_request *request, struct http_response *response);
