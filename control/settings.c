#include "control/settings.h"

#include "common/clock.h"

void control_settings_init(struct control_settings *settings)
{
    *settings = (struct control_settings){
        .tx = 10 * SECOND_US,
        .failure = FAILURE_RETRY,
        .allowance = {1000000, MINUTE_US, 1},
        .first_request = {250000, MINUTE_US, 1},
        .largest_request = {256000000, 5 * MINUTE_US, 1},
        .holding_time = MINUTE_US,
    };
    diameter_settings_init(&settings->diameter);
}

const struct config_field control_fields[] = {
    {CONFIG_FIELD(struct control_settings, diameter, config_section), .fields = diameter_client_side_fields,
     .required = true},
    {CONFIG_FIELD(struct control_settings, tx, config_duration), .min = 100 * MILLISECOND_US, .max = 2 * MINUTE_US},
    {CONFIG_FIELD(struct control_settings, failure, config_choice),
     .choices = (const char *const[]){"", "terminate", "continue", "retry", NULL}},
    {CONFIG_FIELD(struct control_settings, allowance, config_section), .fields = amount_fields},
    {CONFIG_FIELD(struct control_settings, first_request, config_section), .fields = amount_fields},
    {CONFIG_FIELD(struct control_settings, largest_request, config_section), .fields = amount_fields},
    {CONFIG_FIELD(struct control_settings, holding_time, config_duration), .min = SECOND_US, .max = DAY_US},
    {0},
};
