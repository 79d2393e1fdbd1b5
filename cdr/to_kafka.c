#include <errno.h>
#include <stdlib.h>

#include "cdr/destination.h"
#include "cdr/kafka.h"
#include "common/bearer.h"
#include "common/clock.h"
#include "common/log.h"

/* What is in memory while the broker is slow or away. The rest stays on disk. */
#define IN_FLIGHT_BYTES_MAX (32 * MIB)
#define MARK_EVERY_US (200 * MILLISECOND_US)
#define WAIT_MS 2

/* A spool entry whose messages point into its bytes. */
struct flight {
    struct flight *next;
    struct buffer entry;
    struct span unsent;
    size_t unacknowledged;
    struct spool_position end;
};

struct to_kafka {
    struct destination destination;
    struct spool *spool;
    rd_kafka_t *producer;
    rd_kafka_topic_t *topics[3]; /* by enum payment */
    struct flight *oldest, *newest;
    size_t bytes_in_flight;
    struct spool_position read, acknowledged;
    uint64_t marked_us;
    int error;
};

static void on_delivery(rd_kafka_t *producer UNUSED, const rd_kafka_message_t *message, void *context)
{
    struct to_kafka *kafka = context;

    if (!message->err)
        ((struct flight *)message->_private)->unacknowledged--;
    else if (!kafka->error)
        kafka->error = log_fail(-EIO, "ALARM: Kafka refuses records for the topic %s: %s; they wait in the spool",
                                rd_kafka_topic_name(message->rkt), rd_kafka_err2str(message->err));
}

/* A quote inside a JSON string is always escaped, so `"key":"` after a comma can only be a key. */
static struct span find_text(struct span line, struct span key)
{
    const uint8_t *found = memmem(line.data, line.len, key.data, key.len);
    struct span rest = found ? span_after(line, (size_t)(found - line.data) + key.len) : SPAN_NONE;

    return span_cut(&rest, '"');
}

static struct span subscriber_of(struct span line)
{
    struct span key = find_text(line, SPAN(",\"msisdn\":\""));

    if (!key.len)
        key = find_text(line, SPAN(",\"imsi\":\""));
    return key.len ? key : find_text(line, SPAN(",\"subscriber_ip\":\""));
}

static rd_kafka_topic_t *topic_of(const struct to_kafka *kafka, struct span line)
{
    if (kafka->topics[PAYMENT_PREPAID] == kafka->topics[PAYMENT_UNKNOWN] &&
        kafka->topics[PAYMENT_POSTPAID] == kafka->topics[PAYMENT_UNKNOWN])
        return kafka->topics[PAYMENT_UNKNOWN];
    struct span payment = find_text(line, SPAN(",\"payment\":\""));
    return kafka->topics[span_equal(payment, SPAN("prepaid"))    ? PAYMENT_PREPAID
                         : span_equal(payment, SPAN("postpaid")) ? PAYMENT_POSTPAID
                                                                 : PAYMENT_UNKNOWN];
}

/* Stops early when librdkafka's own queue is full. */
static void produce(struct to_kafka *kafka, struct flight *flight)
{
    while (flight->unsent.len && !kafka->error) {
        struct span rest = flight->unsent;
        struct span line = span_cut(&rest, '\n');
        struct span key = subscriber_of(line);
        if (rd_kafka_produce(topic_of(kafka, line), RD_KAFKA_PARTITION_UA, 0, (void *)line.data, line.len,
                             key.len ? key.data : NULL, key.len, flight) < 0) {
            if (rd_kafka_last_error() != RD_KAFKA_RESP_ERR__QUEUE_FULL)
                kafka->error = log_fail(-EIO, "ALARM: cannot send records to Kafka: %s; they wait in the spool",
                                        rd_kafka_err2str(rd_kafka_last_error()));
            return;
        }
        flight->unacknowledged++;
        flight->unsent = rest;
    }
}

static void free_flight(struct flight *flight)
{
    buffer_free(&flight->entry);
    free(flight);
}

/* Whether it read another entry. */
static bool take_off(struct to_kafka *kafka)
{
    if (kafka->oldest)
        produce(kafka, kafka->newest);
    if (kafka->error || kafka->bytes_in_flight >= IN_FLIGHT_BYTES_MAX || (kafka->oldest && kafka->newest->unsent.len))
        return false;

    struct flight *flight = memory_alloc(sizeof *flight);
    int found = spool_read(kafka->spool, &kafka->read, &flight->entry);
    if (found <= 0) {
        kafka->error = found;
        free_flight(flight);
        return false;
    }
    flight->unsent = buffer_span(&flight->entry);
    flight->end = kafka->read;
    *(kafka->oldest ? &kafka->newest->next : &kafka->oldest) = flight;
    kafka->newest = flight;
    kafka->bytes_in_flight += flight->entry.len;
    produce(kafka, flight);
    return true;
}

static int save_mark(struct to_kafka *kafka)
{
    struct spool_mark mark = spool_mark(kafka->spool);

    if (!memcmp(&mark.position, &kafka->acknowledged, sizeof mark.position))
        return 0;
    mark.position = kafka->acknowledged;
    kafka->marked_us = clock_monotonic_us();
    return spool_set_mark(kafka->spool, &mark);
}

/* Whether any entry is now wholly acknowledged. */
static bool land(struct to_kafka *kafka)
{
    bool landed = false;

    for (struct flight *flight; (flight = kafka->oldest) && !flight->unsent.len && !flight->unacknowledged;
         landed = true) {
        kafka->oldest = flight->next;
        kafka->acknowledged = flight->end;
        kafka->bytes_in_flight -= flight->entry.len;
        free_flight(flight);
    }
    if (!kafka->oldest)
        kafka->acknowledged = kafka->read;
    return landed;
}

static int kafka_step(struct destination *destination)
{
    struct to_kafka *kafka = (struct to_kafka *)destination;
    bool took_off = take_off(kafka);

    rd_kafka_poll(kafka->producer, !took_off && kafka->oldest ? WAIT_MS : 0);
    bool landed = land(kafka);
    if (!kafka->error && (!kafka->oldest || clock_monotonic_us() - kafka->marked_us >= MARK_EVERY_US))
        kafka->error = save_mark(kafka);
    return kafka->error ? kafka->error : took_off || landed;
}

static void kafka_close(struct destination *destination)
{
    struct to_kafka *kafka = (struct to_kafka *)destination;

    save_mark(kafka);
    kafka->error = -ECANCELED; /* so that the purged messages raise no alarm */
    rd_kafka_purge(kafka->producer, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
    rd_kafka_poll(kafka->producer, 0);
    for (size_t i = 0; i < COUNT_OF(kafka->topics); i++)
        if (kafka->topics[i])
            rd_kafka_topic_destroy(kafka->topics[i]);
    rd_kafka_destroy(kafka->producer);
    for (struct flight *flight; (flight = kafka->oldest); free_flight(flight))
        kafka->oldest = flight->next;
    free(kafka);
}

int destination_open_kafka(const struct kafka_settings *settings, struct spool *spool, struct destination **destination)
{
    const char *names[] = {settings->topic, settings->prepaid_topic, settings->postpaid_topic};
    struct to_kafka *kafka = memory_alloc(sizeof *kafka);
    struct spool_position start = spool_mark(spool).position;

    *kafka = (struct to_kafka){{kafka_step, kafka_close}, spool, .read = start, .acknowledged = start};
    if (!(kafka->producer = kafka_create_producer(settings, on_delivery, kafka))) {
        free(kafka);
        return -EINVAL;
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (!(kafka->topics[i] = rd_kafka_topic_new(kafka->producer, names[i] ? names[i] : settings->topic, NULL))) {
            log_error("kafka: cannot use a topic: %s; check records.kafka.properties",
                      rd_kafka_err2str(rd_kafka_last_error()));
            kafka_close(&kafka->destination);
            return -EINVAL;
        }
    }
    *destination = &kafka->destination;
    return 0;
}
