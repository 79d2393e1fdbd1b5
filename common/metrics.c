#include "common/metrics.h"

#include <inttypes.h>

#include "common/clock.h"
#include "common/health.h"

enum metric_kind {
    GAUGE,
    COUNTER
};

/* A member of a status becomes tollgate_KEY. With a label, it is an object with a number for each value of that. */
static const struct metric {
    const char *key;
    enum metric_kind kind;
    const char *help, *label;
} metrics[] = {
    {"frames_up", COUNTER, "Frames read from the access port.", NULL},
    {"frames_down", COUNTER, "Frames read from the network port.", NULL},
    {"forwarded_bytes", COUNTER, "Bytes of subscribers' packets that were forwarded.", NULL},
    {"recorded_bytes", COUNTER, "Bytes of those that are in records.", NULL},
    {"skipped", COUNTER, "Frames that are in no record.", "reason"},
    {"events", COUNTER, "Flows, and what the engine's limits have done.", "event"},
    {"spool_backlog_bytes", GAUGE, "Records that wait for delivery.", NULL},
    {"records_dropped", COUNTER, "Records lost because the spool was full.", NULL},
    {"bearers", GAUGE, "Bearers that are known.", NULL},
    {"credit_sessions", GAUGE, "Gy sessions.", NULL},
    {"credit_requests", COUNTER, "Gy requests sent.", NULL},
    {"credit_failures", COUNTER, "Gy requests that were not answered or not served.", NULL},
    {"credit_refusals", COUNTER, "Gy requests that were refused.", NULL},
    {"usage_unreported", COUNTER, "Usage reports that no OCS would take.", NULL},
    {"radius_accepted", COUNTER, "RADIUS requests applied.", NULL},
    {"radius_untrusted", COUNTER, "RADIUS requests from an unknown client or with another secret.", NULL},
    {"radius_malformed", COUNTER, "RADIUS requests that were malformed.", NULL},
    {"radius_refused", COUNTER, "RADIUS requests past subscribers.max.", NULL},
    {"radius_elsewhere", COUNTER, "RADIUS requests for another node's pools.", NULL},
    {"calls", GAUGE, "Calls in progress.", NULL},
    {"calls_invited", COUNTER, "Calls attempted.", NULL},
    {"calls_answered", COUNTER, "Calls answered.", NULL},
    {"calls_refused", COUNTER, "Calls that we refused.", NULL},
    {"calls_overloaded", COUNTER, "Calls refused at a limit.", NULL},
    {"sip_untrusted", COUNTER, "SIP messages from unknown peers.", NULL},
    {"sip_malformed", COUNTER, "SIP messages that were malformed.", NULL},
    {"vectors_malformed", COUNTER, "Charging vectors that were malformed.", NULL},
    {"map_sri", COUNTER, "Requests to the HLR for a route.", NULL},
    {"map_ati", COUNTER, "Requests to the HLR for a location.", NULL},
    {"map_ati_saved", COUNTER, "Calls that needed no request for a location.", NULL},
    {"map_failed", COUNTER, "Requests to the HLR that failed.", NULL},
    {"tcap_open", GAUGE, "TCAP dialogues.", NULL},
    {"tcap_malformed", COUNTER, "TCAP messages that were malformed.", NULL},
    {"tcap_unknown", COUNTER, "TCAP messages for no dialogue.", NULL},
    {"enum_queries", COUNTER, "ENUM queries sent.", NULL},
    {"enum_cached", COUNTER, "Lookups answered from the cache.", NULL},
    {"enum_failed", COUNTER, "ENUM queries that failed.", NULL},
    {"enum_malformed", COUNTER, "ENUM answers that were malformed.", NULL},
    {"access_calls", GAUGE, "Calls through the access proxy.", NULL},
    {"access_untrusted", COUNTER, "Messages to the access proxy from unknown peers.", NULL},
    {"access_malformed", COUNTER, "Messages to the access proxy that were malformed.", NULL},
    {"access_vectors_ignored", COUNTER, "Charging vectors that terminals supplied.", NULL},
    {"access_vectors_malformed", COUNTER, "Charging vectors at the access proxy that were malformed.", NULL},
    {"access_waits", COUNTER, "Messages held for a gateway's report.", NULL},
    {"access_waits_in_vain", COUNTER, "Those for which it did not come.", NULL},
    {"cops_gateways", GAUGE, "Gateways on the Go interface.", NULL},
    {"cops_granted", COUNTER, "Bearers authorized.", NULL},
    {"cops_refused", COUNTER, "Bearers refused.", NULL},
    {"cops_reports", COUNTER, "Charging ids reported.", NULL},
    {"cops_untrusted", COUNTER, "COPS connections from unknown gateways.", NULL},
    {"cops_malformed", COUNTER, "COPS messages that were malformed.", NULL},
    {"requests", COUNTER, "Credit requests served.", NULL},
    {"repeated", COUNTER, "Credit requests that got a stored answer.", NULL},
    {"refused", COUNTER, "Credit requests refused.", NULL},
    {"reauthorizations", COUNTER, "Sessions woken after a top-up.", NULL},
    {"reservations_expired", COUNTER, "Reservations freed with no report.", NULL},
    {"records", COUNTER, "Records read.", NULL},
    {"charged", COUNTER, "Records that were charged.", NULL},
    {"no_charge", COUNTER, "Records that cost nothing.", NULL},
    {"duplicate", COUNTER, "Records that were rated before.", NULL},
    {"rejected", COUNTER, "Records that could not be rated.", NULL},
    {"reasons", COUNTER, "The same by reason.", "reason"},
    {"service_bytes", COUNTER, "Bytes in records and open flows.", "service"},
    {"api_unauthorized", COUNTER, "API requests with no valid token.", NULL},
    {"api_topups", COUNTER, "Top-ups made through the API.", NULL},
};

static void write_label(struct buffer *out, const char *name, const char *value)
{
    buffer_printf(out, ",%s=\"", name);
    for (; *value; value++)
        buffer_printf(out, *value == '"' || *value == '\\' ? "\\%c" : "%c", *value == '\n' ? ' ' : *value);
    buffer_append(out, SPAN("\""));
}

static void write_head(struct buffer *out, const char *name, enum metric_kind kind, const char *help)
{
    const char *suffix = kind == COUNTER ? "_total" : "";

    buffer_printf(out, "# HELP tollgate_%s%s %s\n", name, suffix, help);
    buffer_printf(out, "# TYPE tollgate_%s%s %s\n", name, suffix, kind == COUNTER ? "counter" : "gauge");
}

static void write_sample(struct buffer *out, const struct metric *metric, const char *role, const char *label,
                         const json_t *value)
{
    buffer_printf(out, "tollgate_%s%s{role=\"%s\"", metric->key, metric->kind == COUNTER ? "_total" : "", role);
    if (label)
        write_label(out, metric->label, label);
    buffer_printf(out, "} %lld\n", json_integer_value(value));
}

static void write_metric(struct buffer *out, const struct metric *metric, json_t *statuses)
{
    bool has_head = false;
    const char *role;
    const char *label;
    json_t *status;
    json_t *part;

    json_object_foreach (statuses, role, status) {
        json_t *value = json_object_get(status, metric->key);

        if (value && !has_head)
            write_head(out, metric->key, metric->kind, metric->help);
        has_head |= value != NULL;
        if (json_is_integer(value))
            write_sample(out, metric, role, NULL, value);
        json_object_foreach (value, label, part)
            write_sample(out, metric, role, label, part);
    }
}

static void write_checks(struct buffer *out, const char *role, const json_t *checks)
{
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);

        buffer_printf(out, "tollgate_peer_up{role=\"%s\"", role);
        write_label(out, "kind", json_get_text(check, "kind"));
        write_label(out, "peer", json_get_text(check, "name"));
        buffer_printf(out, "} %d\n", json_is_true(json_object_get(check, "healthy")));
    }
}

void metrics_write(json_t *statuses, struct buffer *out)
{
    const char *role;
    json_t *status;

    write_head(out, "up", GAUGE, "Whether the daemon runs and is not stalled.");
    json_object_foreach (statuses, role, status)
        buffer_printf(out, "tollgate_up{role=\"%s\"} %d\n", role,
                      !strcmp(health_of(status), "ok") || !strcmp(health_of(status), "degraded"));
    write_head(out, "start_time_seconds", GAUGE, "When it started.");
    json_object_foreach (statuses, role, status) {
        uint64_t started_us;

        if (!clock_parse(span_of(json_get_text(status, "started")), &started_us))
            buffer_printf(out, "tollgate_start_time_seconds{role=\"%s\"} %" PRIu64 "\n", role, started_us / SECOND_US);
    }
    write_head(out, "peer_up", GAUGE, "Whether a peer, port or spool is well.");
    json_object_foreach (statuses, role, status)
        write_checks(out, role, json_object_get(status, "checks"));
    for (const struct metric *metric = metrics; metric < metrics + COUNT_OF(metrics); metric++)
        write_metric(out, metric, statuses);
}
