/* What the Kafka producer and consumer share. */
#pragma once

#include <librdkafka/rdkafka.h>

#include "cdr/settings.h"
#include "common/json.h"

config_read_fn kafka_read_brokers;    /* one text or a list, into a comma-separated const char * */
config_read_fn kafka_read_topic;      /* const char * */
config_read_fn kafka_read_properties; /* struct config_values, each checked by librdkafka */

/* A configuration from `defaults` (name, value, ..., NULL) and then the user's properties. NULL after an error. */
rd_kafka_conf_t *kafka_configure(const struct kafka_settings *settings, const char *const *defaults);
/* Takes over `conf`, which may be NULL. NULL after an error. */
rd_kafka_t *kafka_create(rd_kafka_type_t type, rd_kafka_conf_t *conf);
/* An idempotent producer that tells `on_delivery` the fate of each message. */
rd_kafka_t *kafka_create_producer(const struct kafka_settings *settings,
                                  void (*on_delivery)(rd_kafka_t *, const rd_kafka_message_t *, void *), void *context);

/* Whether the process reaches any broker. Nothing without brokers. */
void kafka_add_health(const struct kafka_settings *settings, json_t *status);
