/* The `calls` section of the configuration. */
#pragma once

#include "common/config.h"
#include "sig/enum/settings.h"
#include "sig/sip/settings.h"

enum lookup_policy {
    LOOKUP_BY_RANGE,
    LOOKUP_REFUSE,
};

struct portability_settings {
    const char *table;
    struct enum_settings dns;
    uint8_t on_failure; /* enum lookup_policy */
    struct prefix_list trust_npdi;
};

struct call_settings {
    struct sip_settings sip; /* nobody is trusted when calls are not configured */
    struct portability_settings portability;
    struct announcement_settings announcement;
    uint32_t rating_group;
    uint32_t max, max_waiting;
    uint64_t max_duration;
};

void call_settings_init(struct call_settings *settings);
extern const struct config_field call_fields[];
