/* The `ocs` section of the configuration. */
#pragma once

#include "sig/credit.h"
#include "sig/diameter/settings.h"

/* So much of each unit: bytes, microseconds and events as they are read. */
struct amounts {
    uint64_t volume, time;
    uint32_t events;
};

extern const struct config_field amount_fields[];
/* In bytes, seconds or events. */
uint64_t amounts_get(const struct amounts *amounts, uint8_t unit);

struct ocs_settings {
    struct diameter_settings diameter; /* no identity when the role is not configured */
    struct amounts default_grant, largest_grant;
    uint32_t threshold_percent;
    uint64_t validity;
    uint64_t memory; /* how long a silent or finished session is remembered */
    const char *redirect;
    uint32_t currency_number; /* ISO 4217; 0 to look it up */
};

void ocs_settings_init(struct ocs_settings *settings);
extern const struct config_field ocs_fields[];
