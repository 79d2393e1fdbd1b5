/* What the configuration says about delivery. */
#pragma once

#include "common/config.h"

enum records_format {
    FORMAT_JSONL,
    FORMAT_CSV,
};

enum url_policy {
    URLS_FULL,
    URLS_HOST,
};

enum full_policy {
    WHEN_FULL_DROP,
    WHEN_FULL_STALL,
};

struct kafka_settings {
    const char *brokers; /* NULL for files */
    const char *topic, *prepaid_topic, *postpaid_topic;
    struct config_values properties;
};

struct records_settings {
    const char *directory; /* NULL for `records` in the state directory */
    uint8_t format;
    uint8_t urls;
    uint64_t rotate_size, rotate_time;
    uint64_t spool_size; /* 0 for no limit but the disk */
    uint64_t overflow_memory;
    uint8_t when_full;
    uint64_t drain_time;
    struct kafka_settings kafka;
};

void records_settings_init(struct records_settings *settings);
extern const struct config_field records_fields[];
/* Where record files go. Free the result. */
char *records_directory(const struct records_settings *settings, const char *state_dir);
