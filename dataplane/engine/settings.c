#include "dataplane/engine/settings.h"

#include <stdlib.h>

#include "common/clock.h"

#define GIB (KIB * MIB)
#define TABLE_MAX (1u << 28)

void engine_settings_init(struct engine_settings *settings)
{
    settings->flows = (struct flow_settings){
        .subscriber = {20000, 16 * MIB, 5000},
        .max = 1u << 20,
        .name_memory = 256 * MIB,
        .buffer_memory = 512 * MIB,
        .tcp_idle = 5 * MINUTE_US,
        .udp_idle = MINUTE_US,
        .close_linger = 5 * SECOND_US,
        .interim_time = 5 * MINUTE_US,
        .interim_volume = 50000000,
    };
    settings->subscribers = (struct subscriber_settings){.max = 1u << 20, .idle = DAY_US};
    settings->rules = (struct rules){0};
    port_map_init(&settings->ports);
    radius_settings_init(&settings->radius);
}

void engine_settings_free(struct engine_settings *settings)
{
    free(settings->subscribers.file.items);
    rules_free(&settings->rules);
}

static const struct config_field footprint_fields[] = {
    {CONFIG_FIELD(struct footprint_settings, flows, config_u32), .min = 1, .max = TABLE_MAX},
    {CONFIG_FIELD(struct footprint_settings, memory, config_size), .min = 64 * KIB, .max = 4 * GIB},
    {CONFIG_FIELD(struct footprint_settings, rate, config_u32), .min = 1, .max = 1000000000},
    {0},
};

const struct config_field flow_fields[] = {
    {CONFIG_FIELD(struct flow_settings, subscriber, config_section), .fields = footprint_fields},
    {CONFIG_FIELD(struct flow_settings, max, config_u32), .min = 16, .max = TABLE_MAX},
    {CONFIG_FIELD(struct flow_settings, name_memory, config_size), .min = 4 * KIB, .max = 32 * GIB},
    {CONFIG_FIELD(struct flow_settings, buffer_memory, config_size), .min = 4 * KIB, .max = 32 * GIB},
    {CONFIG_FIELD(struct flow_settings, tcp_idle, config_duration), .min = SECOND_US, .max = DAY_US},
    {CONFIG_FIELD(struct flow_settings, udp_idle, config_duration), .min = SECOND_US, .max = DAY_US},
    {CONFIG_FIELD(struct flow_settings, close_linger, config_duration), .max = HOUR_US},
    {CONFIG_FIELD(struct flow_settings, interim_time, config_duration), .min = SECOND_US, .max = DAY_US},
    /* A meter counts bytes in 32 bits. */
    {CONFIG_FIELD(struct flow_settings, interim_volume, config_size), .min = 1000, .max = 2 * GIB},
    {CONFIG_FIELD(struct flow_settings, aggregate, config_duration), .max = DAY_US},
    {0},
};

static int read_subscriber_file(struct config_value value, const struct config_field *field, void *out)
{
    const char *path;
    int error = config_path(value, field, &path);

    if (!error && static_subscribers_load(path, out) < 0)
        error = config_fail(value, "cannot use the subscriber list %s", path);
    return error;
}

const struct config_field subscriber_fields[] = {
    {CONFIG_LIST(struct subscriber_settings, prefixes, config_prefix)},
    {CONFIG_FIELD(struct subscriber_settings, file, read_subscriber_file)},
    {CONFIG_FIELD(struct subscriber_settings, max, config_u32), .min = 1, .max = TABLE_MAX},
    {CONFIG_FIELD(struct subscriber_settings, idle, config_duration), .min = SECOND_US, .max = 366 * DAY_US},
    {CONFIG_FIELD(struct subscriber_settings, default_payment, config_choice), .choices = payment_names},
    {0},
};
