#include "cdr/settings.h"

#include "cdr/kafka.h"
#include "common/clock.h"

void records_settings_init(struct records_settings *settings)
{
    *settings = (struct records_settings){
        .rotate_size = 100000000,
        .rotate_time = 15 * MINUTE_US,
        .overflow_memory = 256 * MIB,
        .drain_time = 10 * SECOND_US,
        .kafka.topic = "tollgate.records",
    };
}

char *records_directory(const struct records_settings *settings, const char *state_dir)
{
    return settings->directory ? memory_format("%s", settings->directory) : memory_format("%s/records", state_dir);
}

static const struct config_field kafka_fields[] = {
    {CONFIG_FIELD(struct kafka_settings, brokers, kafka_read_brokers)},
    {CONFIG_FIELD(struct kafka_settings, topic, kafka_read_topic)},
    {CONFIG_FIELD(struct kafka_settings, prepaid_topic, kafka_read_topic)},
    {CONFIG_FIELD(struct kafka_settings, postpaid_topic, kafka_read_topic)},
    {CONFIG_FIELD(struct kafka_settings, properties, kafka_read_properties)},
    {0},
};

const struct config_field records_fields[] = {
    {CONFIG_FIELD(struct records_settings, directory, config_path)},
    {CONFIG_FIELD(struct records_settings, format, config_choice),
     .choices = (const char *const[]){"jsonl", "csv", NULL}},
    {CONFIG_FIELD(struct records_settings, urls, config_choice),
     .choices = (const char *const[]){"full", "host", NULL}},
    {CONFIG_FIELD(struct records_settings, rotate_size, config_size), .min = 1000, .max = MIB * MIB},
    {CONFIG_FIELD(struct records_settings, rotate_time, config_duration), .min = SECOND_US, .max = 31 * DAY_US},
    {CONFIG_FIELD(struct records_settings, spool_size, config_size), .max = INT64_MAX},
    {CONFIG_FIELD(struct records_settings, overflow_memory, config_size), .max = MIB * MIB},
    {CONFIG_FIELD(struct records_settings, when_full, config_choice),
     .choices = (const char *const[]){"drop", "stall", NULL}},
    {CONFIG_FIELD(struct records_settings, drain_time, config_duration), .max = DAY_US},
    {CONFIG_FIELD(struct records_settings, kafka, config_section), .fields = kafka_fields},
    {0},
};
