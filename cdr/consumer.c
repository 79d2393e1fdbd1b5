#include "cdr/consumer.h"

#include <errno.h>
#include <stdlib.h>

#include "cdr/kafka.h"
#include "cdr/rejects.h"
#include "common/clock.h"
#include "common/log.h"

#define BATCH_WAIT_MS 200

struct consumer {
    rd_kafka_t *client;
    rd_kafka_topic_partition_list_t *unfinished; /* NULL until partitions are assigned */
    rd_kafka_resp_err_t last_error;
    struct buffer spare;
};

static void forget_assignment(struct consumer *consumer)
{
    if (consumer->unfinished)
        rd_kafka_topic_partition_list_destroy(consumer->unfinished);
    consumer->unfinished = NULL;
}

static void on_rebalance(rd_kafka_t *client, rd_kafka_resp_err_t event, rd_kafka_topic_partition_list_t *partitions,
                         void *context)
{
    struct consumer *consumer = context;
    const char *protocol = rd_kafka_rebalance_protocol(client);
    bool gains = event == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;

    forget_assignment(consumer);
    if (gains) {
        consumer->unfinished = rd_kafka_topic_partition_list_copy(partitions);
        log_info("kafka: assigned %d partitions", partitions->cnt);
    }
    if (protocol && !strcmp(protocol, "COOPERATIVE"))
        rd_kafka_error_destroy(
            (gains ? rd_kafka_incremental_assign : rd_kafka_incremental_unassign)(client, partitions));
    else
        rd_kafka_assign(client, gains ? partitions : NULL);
}

static int subscribe(struct consumer *consumer, const char *const names[3])
{
    rd_kafka_topic_partition_list_t *topics = rd_kafka_topic_partition_list_new(3);

    for (size_t i = 0; i < 3; i++)
        if (names[i] && !rd_kafka_topic_partition_list_find(topics, names[i], RD_KAFKA_PARTITION_UA))
            rd_kafka_topic_partition_list_add(topics, names[i], RD_KAFKA_PARTITION_UA);
    rd_kafka_poll_set_consumer(consumer->client);
    rd_kafka_resp_err_t error = rd_kafka_subscribe(consumer->client, topics);
    rd_kafka_topic_partition_list_destroy(topics);
    return error ? log_fail(-EINVAL, "kafka: cannot subscribe: %s; check the topics in records.kafka",
                            rd_kafka_err2str(error))
                 : 0;
}

int consumer_open(const struct kafka_settings *settings, const char *group, const char *topic, struct consumer **opened)
{
    const char *const defaults[] = {
        "group.id",
        group,
        "enable.auto.commit",
        "false",
        "auto.offset.reset",
        "earliest",
        "enable.partition.eof",
        "true",
        "session.timeout.ms",
        "10000",
        "topic.metadata.refresh.interval.ms",
        "5000", /* to notice a topic that the first record creates */
        NULL,
    };
    const char *const all[] = {settings->topic, settings->prepaid_topic, settings->postpaid_topic};
    struct consumer *consumer = memory_alloc(sizeof *consumer);
    rd_kafka_conf_t *conf = kafka_configure(settings, defaults);

    if (conf) {
        rd_kafka_conf_set_rebalance_cb(conf, on_rebalance);
        rd_kafka_conf_set_opaque(conf, consumer);
    }
    consumer->client = kafka_create(RD_KAFKA_CONSUMER, conf);
    int error = consumer->client ? subscribe(consumer, topic ? (const char *const[3]){topic} : all) : -EINVAL;
    if (error)
        consumer_close(consumer);
    else
        *opened = consumer;
    return error;
}

void consumer_close(struct consumer *consumer)
{
    if (consumer->client) {
        rd_kafka_consumer_close(consumer->client);
        rd_kafka_destroy(consumer->client);
    }
    forget_assignment(consumer);
    buffer_free(&consumer->spare);
    free(consumer);
}

static int take(struct consumer *consumer, const rd_kafka_message_t *message, record_line_fn *on_line, void *context)
{
    if (!message->err) {
        struct span line = span_trim((struct span){message->payload, message->len});
        struct origin origin = {rd_kafka_topic_name(message->rkt), message->partition, (uint64_t)message->offset};
        return line.len ? on_line(context, reject_unwrap(line, &consumer->spare), &origin) : 0;
    }
    if (message->err == RD_KAFKA_RESP_ERR__FATAL)
        return log_fail(-EIO, "kafka: %s", rd_kafka_message_errstr(message));
    if (message->err == RD_KAFKA_RESP_ERR__PARTITION_EOF && consumer->unfinished)
        rd_kafka_topic_partition_list_del(consumer->unfinished, rd_kafka_topic_name(message->rkt), message->partition);
    else if (message->err != consumer->last_error)
        log_warning("kafka: %s", rd_kafka_message_errstr(message));
    if (message->err != RD_KAFKA_RESP_ERR__PARTITION_EOF)
        consumer->last_error = message->err;
    return 0;
}

int consumer_read(struct consumer *consumer, size_t count_max, record_line_fn *on_line, void *context)
{
    uint64_t until_us = clock_monotonic_us() + BATCH_WAIT_MS * MILLISECOND_US;
    size_t count = 0;
    int error = 0;

    for (uint64_t now_us; !error && count < count_max && (now_us = clock_monotonic_us()) < until_us;) {
        rd_kafka_message_t *message =
            rd_kafka_consumer_poll(consumer->client, (int)((until_us - now_us) / MILLISECOND_US));
        if (!message)
            break;
        count += !message->err;
        error = take(consumer, message, on_line, context);
        rd_kafka_message_destroy(message);
    }
    return error < 0 ? error : (int)count;
}

void consumer_commit(struct consumer *consumer)
{
    rd_kafka_resp_err_t error = rd_kafka_commit(consumer->client, NULL, false);

    if (error && error != RD_KAFKA_RESP_ERR__NO_OFFSET)
        log_warning("kafka: cannot commit offsets (%s); those records will come again and be recognized",
                    rd_kafka_err2str(error));
}

bool consumer_has_caught_up(const struct consumer *consumer)
{
    return consumer->unfinished && !consumer->unfinished->cnt;
}
