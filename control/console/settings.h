/* The `console` section of the configuration. */
#pragma once

#include "common/http.h"

struct console_user {
    const char *name, *token_file;
};

struct console_settings {
    bool is_configured;
    struct http_settings http;
    struct {
        struct console_user *items;
        size_t count;
    } users;
};

void console_settings_init(struct console_settings *settings);
config_read_fn console_read_settings;
