/* The `control` section of the configuration. */
#pragma once

#include "control/ocs/settings.h"

struct control_settings {
    struct diameter_settings diameter; /* no identity when the role is not configured */
    uint64_t tx;
    uint8_t failure; /* enum failure_handling, unless the OCS names another */
    struct amounts allowance;
    struct amounts first_request, largest_request;
    uint64_t holding_time;
};

void control_settings_init(struct control_settings *settings);
extern const struct config_field control_fields[];
