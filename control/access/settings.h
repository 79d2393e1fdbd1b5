/* The `access` section of the configuration. */
#pragma once

#include "sig/cops/server.h"
#include "sig/sip/settings.h"

struct access_settings {
    struct sip_proxy_settings sip; /* no next hop when the role is not configured */
    struct cops_settings go;
    uint8_t form; /* enum vector_form */
    bool radius;
    uint64_t report_wait;
};

void access_settings_init(struct access_settings *settings);
extern const struct config_field access_fields[];
