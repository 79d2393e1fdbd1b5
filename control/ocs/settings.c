#include "control/ocs/settings.h"

#include "common/clock.h"

const struct config_field amount_fields[] = {
    {CONFIG_FIELD(struct amounts, volume, config_size), .max = MIB * MIB},
    {CONFIG_FIELD(struct amounts, time, config_duration), .max = DAY_US},
    {CONFIG_FIELD(struct amounts, events, config_u32)},
    {0},
};

uint64_t amounts_get(const struct amounts *amounts, uint8_t unit)
{
    return unit == MODE_VOLUME ? amounts->volume : unit == MODE_TIME ? amounts->time / SECOND_US : amounts->events;
}

void ocs_settings_init(struct ocs_settings *settings)
{
    *settings = (struct ocs_settings){
        .default_grant = {5000000, 5 * MINUTE_US, 1},
        .largest_grant = {1000000000, HOUR_US, 1000},
        .threshold_percent = 25,
        .validity = 10 * MINUTE_US,
        .memory = DAY_US,
    };
    diameter_settings_init(&settings->diameter);
}

const struct config_field ocs_fields[] = {
    {CONFIG_FIELD(struct ocs_settings, diameter, config_section), .fields = diameter_server_side_fields,
     .required = true},
    {CONFIG_FIELD(struct ocs_settings, default_grant, config_section), .fields = amount_fields},
    {CONFIG_FIELD(struct ocs_settings, largest_grant, config_section), .fields = amount_fields},
    {CONFIG_FIELD(struct ocs_settings, threshold_percent, config_u32), .max = 90},
    {CONFIG_FIELD(struct ocs_settings, validity, config_duration), .min = SECOND_US, .max = DAY_US},
    {CONFIG_FIELD(struct ocs_settings, memory, config_duration), .min = MINUTE_US, .max = 366 * DAY_US},
    {CONFIG_FIELD(struct ocs_settings, redirect, credit_read_redirect)},
    {CONFIG_FIELD(struct ocs_settings, currency_number, config_u32), .max = 999},
    {0},
};
