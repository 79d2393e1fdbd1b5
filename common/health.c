#include "common/health.h"

#include "common/clock.h"

#define STALLED_AFTER_US (30 * SECOND_US)

void health_add(json_t *status, const char *kind, const char *name, const char *state, bool is_healthy)
{
    if (!json_object_get(status, "checks"))
        json_object_set_new(status, "checks", json_array());
    json_array_append_new(json_object_get(status, "checks"),
                          json_pack("{s:s,s:o,s:s,s:b}", "kind", kind, "name", json_text(span_of(name)), "state", state,
                                    "healthy", is_healthy));
}

const char *health_of(const json_t *status)
{
    const json_t *checks = json_object_get(status, "checks");
    uint64_t updated_us = 0;

    if (!status || json_is_false(json_object_get(status, "running")))
        return "stopped";
    clock_parse(span_of(json_get_text(status, "updated")), &updated_us);
    if (updated_us + STALLED_AFTER_US < clock_now_us())
        return "stalled";
    for (size_t i = 0; i < json_array_size(checks); i++)
        if (json_is_false(json_object_get(json_array_get(checks, i), "healthy")))
            return "degraded";
    return "ok";
}
