#include "cdr/kafka.h"

#include <stdatomic.h>
#include <syslog.h>

#include "common/clock.h"
#include "common/health.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/text.h"

#define PROBLEM_MAX 512
#define TOPIC_MAX 249
#define REPEAT_WARNING_US (30 * SECOND_US)

int kafka_read_brokers(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct string_list brokers;
    size_t size = 1;
    int error =
        config_read_field(value, &(struct config_field){.read = config_string, .item_size = sizeof(char *)}, &brokers);

    if (error || !brokers.count)
        return error ? error : config_expected(value, "HOST:PORT");
    for (size_t i = 0; i < brokers.count; i++)
        size += strlen(brokers.items[i]) + 1;
    char *end = config_alloc(value.config, size);
    *(const char **)out = end;
    for (size_t i = 0; i < brokers.count; i++)
        end = stpcpy(stpcpy(end, i ? "," : ""), brokers.items[i]);
    return 0;
}

int kafka_read_topic(struct config_value value, const struct config_field *field, void *out)
{
    struct span name = config_text(value);
    size_t valid = 0;

    while (valid < name.len && (ascii_is_alnum(name.data[valid]) || strchr("._-", name.data[valid])))
        valid++;
    if (valid < name.len || name.len > TOPIC_MAX)
        return config_expected(value, "a topic name of letters, digits, dots, dashes and underscores");
    return config_string(value, field, out);
}

static bool would_risk_records(struct config_value property)
{
    static const char *const ours[] = {"enable.auto.commit", "enable.auto.offset.store", "delivery.report.only.error",
                                       "transactional.id", NULL};
    bool is_acks = !strcmp(property.key, "acks") || !strcmp(property.key, "request.required.acks");

    return is_acks ? text_choose(config_text(property), (const char *const[]){"all", "-1", NULL}) < 0
                   : text_choose(span_of(property.key), ours) >= 0;
}

int kafka_read_properties(struct config_value value, const struct config_field *field, void *out)
{
    struct config_values *properties = out;
    rd_kafka_conf_t *trial = rd_kafka_conf_new();
    char problem[PROBLEM_MAX];
    int error = config_pairs(value, field, out);

    for (size_t i = 0; !error && i < properties->count; i++) {
        struct config_value property = properties->items[i];
        if (would_risk_records(property))
            error = config_fail(property, "this setting could lose records, so Tollgate decides it; remove it");
        else if (rd_kafka_conf_set(trial, property.key, (const char *)config_text(property).data, problem,
                                   sizeof problem) != RD_KAFKA_CONF_OK)
            error = config_fail(property, "expected a librdkafka property: %s", problem);
    }
    rd_kafka_conf_destroy(trial);
    return error;
}

/* A broker that is down makes librdkafka complain many times a second. */
static void on_log(const rd_kafka_t *client UNUSED, int level, const char *facility, const char *message)
{
    static _Atomic uint64_t quiet_until_us;
    uint64_t now_us = clock_monotonic_us();

    if (level == LOG_DEBUG) {
        log_info("kafka: %s", message);
    } else if (level <= LOG_WARNING && strcmp(facility, "CONFWARN") != 0 && now_us >= quiet_until_us) {
        quiet_until_us = now_us + REPEAT_WARNING_US;
        log_warning("kafka: %s", message);
    }
}

/* Of the process's one client. */
static _Atomic(const char *) brokers_state = "connecting";

static int on_statistics(rd_kafka_t *client UNUSED, char *text, size_t len, void *context UNUSED)
{
    json_t *statistics = json_loadb(text, len, 0, NULL);
    const char *state = "down";
    const char *name;
    json_t *broker;

    json_object_foreach (json_object_get(statistics, "brokers"), name, broker)
        if (!strcmp(json_get_text(broker, "state"), "UP") && strcmp(json_get_text(broker, "source"), "internal") != 0)
            state = "up";
    brokers_state = state;
    json_decref(statistics);
    return 0;
}

void kafka_add_health(const struct kafka_settings *settings, json_t *status)
{
    const char *state = brokers_state;

    if (settings->brokers)
        health_add(status, "kafka", settings->brokers, state, !strcmp(state, "up"));
}

static bool set(rd_kafka_conf_t *conf, const char *name, const char *value)
{
    char problem[PROBLEM_MAX];

    if (rd_kafka_conf_set(conf, name, value, problem, sizeof problem) == RD_KAFKA_CONF_OK)
        return true;
    log_error("kafka: %s", problem);
    return false;
}

rd_kafka_conf_t *kafka_configure(const struct kafka_settings *settings, const char *const *defaults)
{
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    bool valid = set(conf, "bootstrap.servers", settings->brokers) && set(conf, "client.id", "tollgate") &&
                 set(conf, "reconnect.backoff.max.ms", "2000") && set(conf, "statistics.interval.ms", "1000");

    for (; valid && *defaults; defaults += 2)
        valid = set(conf, defaults[0], defaults[1]);
    for (size_t i = 0; valid && i < settings->properties.count; i++)
        valid =
            set(conf, settings->properties.items[i].key, (const char *)config_text(settings->properties.items[i]).data);
    rd_kafka_conf_set_log_cb(conf, on_log);
    rd_kafka_conf_set_stats_cb(conf, on_statistics);
    if (!valid)
        rd_kafka_conf_destroy(conf);
    return valid ? conf : NULL;
}

rd_kafka_t *kafka_create(rd_kafka_type_t type, rd_kafka_conf_t *conf)
{
    char problem[PROBLEM_MAX];
    rd_kafka_t *client = conf ? rd_kafka_new(type, conf, problem, sizeof problem) : NULL;

    if (conf && !client) {
        log_error("kafka: %s; check records.kafka.properties", problem);
        rd_kafka_conf_destroy(conf);
    }
    return client;
}

rd_kafka_t *kafka_create_producer(const struct kafka_settings *settings,
                                  void (*on_delivery)(rd_kafka_t *, const rd_kafka_message_t *, void *), void *context)
{
    static const char *const defaults[] = {
        "enable.idempotence",
        "true",
        "acks",
        "all",
        "compression.type",
        "lz4",
        "message.timeout.ms",
        "0", /* however long the broker is away */
        "linger.ms",
        "20",
        "partitioner",
        "murmur2_random", /* as Java clients place the same key */
        "queue.buffering.max.messages",
        "1000000",
        NULL,
    };
    rd_kafka_conf_t *conf = kafka_configure(settings, defaults);

    if (conf) {
        rd_kafka_conf_set_dr_msg_cb(conf, on_delivery);
        rd_kafka_conf_set_opaque(conf, context);
    }
    return kafka_create(RD_KAFKA_PRODUCER, conf);
}
