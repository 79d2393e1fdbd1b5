/* The `calls` section of the configuration. */
#pragma once

#include "common/config.h"
#include "common/text.h"
#include "sig/enum/settings.h"
#include "sig/media.h"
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

enum locating {
    LOCATE_BEFORE,
    LOCATE_AT_ANSWER,
    LOCATE_NEVER,
};

enum charging_place {
    CHARGING_HERE,
    CHARGING_S_CSCF,
};

struct roaming_rule {
    struct string_list roaming_numbers, subscribers; /* prefixes; an empty list matches all */
    const char *plmn;                                /* taken until the cell is known */
    uint8_t locate, charging;
    uint64_t max_age; /* beyond it, it locates again at answer; 0 for no limit */
};

enum forwarding_mode {
    FORWARDING_ROUTE,
    FORWARDING_CIRCUIT,
};

enum roaming_policy {
    ROAMING_CONTINUE,
    ROAMING_REFUSE,
};

struct roaming_settings {
    const char *prefix, *forwarding_prefix, *voicemail;
    uint64_t no_answer;
    uint8_t forwarding, on_failure;
    uint32_t max_diversions;
    struct {
        struct roaming_rule *items;
        size_t count;
    } networks;
};

struct call_settings {
    struct roaming_settings roaming;
    struct sip_settings sip; /* nobody is trusted when calls are not configured */
    struct portability_settings portability;
    struct announcement_settings announcement;
    uint32_t rating_group;
    uint32_t max, max_waiting;
    uint64_t max_duration;
    uint32_t media_kbps[MEDIA_KIND_COUNT];
};

void call_settings_init(struct call_settings *settings);
extern const struct config_field call_fields[];
