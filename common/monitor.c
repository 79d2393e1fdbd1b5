#include "common/monitor.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "common/health.h"
#include "common/log.h"
#include "common/metrics.h"
#include "common/thread.h"

#define TURN_MS 100

struct monitor {
    struct http_settings settings;
    struct http_server *server;
    const char *role;
    pthread_t thread;
    pthread_mutex_t lock;
    json_t *statuses;
    atomic_bool stopping;
};

#define PORT(key, member)                                                                   \
    {                                                                                       \
        key, config_u32, offsetof(struct monitor_settings, ports.member), .max = UINT16_MAX \
    }

const struct config_field monitor_fields[] = {
    {CONFIG_FIELD(struct monitor_settings, address, config_address)},
    {CONFIG_LIST(struct monitor_settings, clients, config_prefix)},
    PORT("inline", proxy),
    PORT("control", control),
    PORT("ocs", ocs),
    PORT("rate", rate),
    {0},
};

static void answer_health(json_t *statuses, bool needs_peers, struct http_response *response)
{
    json_t *roles = json_object();
    bool is_well = true;
    const char *role;
    json_t *status;

    json_object_foreach (statuses, role, status) {
        const char *health = health_of(status);

        is_well = is_well && (!strcmp(health, "ok") || (!needs_peers && !strcmp(health, "degraded")));
        json_object_set_new(roles, role,
                            json_pack("{s:s,s:O*}", "health", health, "checks", json_object_get(status, "checks")));
    }
    http_send_json(response, is_well ? 200 : 503, roles);
}

bool monitor_answer(json_t *statuses, const struct http_request *request, struct http_response *response)
{
    if (!strcmp(request->path, "/metrics")) {
        *response = (struct http_response){200, METRICS_TYPE, {0}};
        metrics_write(statuses, &response->body);
    } else if (!strcmp(request->path, "/healthz") || !strcmp(request->path, "/readyz")) {
        answer_health(statuses, !strcmp(request->path, "/readyz"), response);
    }
    return response->status;
}

static void handle(void *context, const struct http_request *request, struct http_response *response)
{
    struct monitor *monitor = context;

    pthread_mutex_lock(&monitor->lock);
    if (!monitor_answer(monitor->statuses, request, response))
        http_send_error(response, 404, "ask for /metrics, /healthz or /readyz");
    pthread_mutex_unlock(&monitor->lock);
}

static void *run(void *context)
{
    struct monitor *monitor = context;

    while (!monitor->stopping)
        http_turn(monitor->server, TURN_MS);
    return NULL;
}

static uint32_t port_of(const struct monitor_settings *settings, const char *role)
{
    for (const struct config_field *field = monitor_fields; field->key; field++)
        if (!strcmp(field->key, role))
            return *(const uint32_t *)((const char *)settings + field->offset);
    return 0;
}

struct monitor *monitor_start(const struct monitor_settings *settings, const char *role)
{
    if (!port_of(settings, role))
        return NULL;
    struct monitor *monitor = memory_alloc(sizeof *monitor);

    *monitor = (struct monitor){{settings->address, port_of(settings, role), settings->clients, {0}},
                                .role = role,
                                .lock = PTHREAD_MUTEX_INITIALIZER};
    if (http_open(&monitor->settings, "metrics", handle, monitor, &monitor->server) < 0) {
        log_warning("going on without metrics; change metrics.%s", role);
        free(monitor);
        return NULL;
    }
    monitor->statuses = json_pack("{s:{}}", role);
    monitor->thread = thread_start("monitor", run, monitor);
    return monitor;
}

void monitor_update(struct monitor *monitor, const json_t *status)
{
    if (!monitor)
        return;
    pthread_mutex_lock(&monitor->lock);
    json_object_set_new(monitor->statuses, monitor->role, json_deep_copy(status));
    pthread_mutex_unlock(&monitor->lock);
}

void monitor_stop(struct monitor *monitor)
{
    if (!monitor)
        return;
    monitor->stopping = true;
    pthread_join(monitor->thread, NULL);
    http_close(monitor->server);
    json_decref(monitor->statuses);
    free(monitor);
}
