/* Who may use the API: `admin`, whose token is made on the first start, and the configured users. */
#pragma once

#include "control/console/settings.h"

#define ADMIN_TOKEN_FILE "admin.token"

struct token {
    const char *user;
    uint8_t digest[32];
};

struct tokens {
    struct token *items;
    size_t count;
};

/* Free `items` after a failure too. */
int tokens_load(struct tokens *tokens, const struct console_settings *settings, const char *state_dir);
/* The user whose token an Authorization header holds, or NULL. The header may be NULL. */
const char *tokens_identify(const struct tokens *tokens, const char *authorization);
