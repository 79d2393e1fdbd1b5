/* The console: its pages, the API behind them, and the metrics and health of every daemon beside it. */
#pragma once

#include "common/daemon.h"
#include "common/text.h"
#include "control/console/throughput.h"
#include "control/console/tokens.h"

struct console_options {
    const struct console_settings *settings;
    const struct records_settings *records;
    const char *state_dir;
    struct string_list roles, expected_roles;
    struct ledger *ledger;
    struct open_usage open;
};

struct console {
    struct console_options options;
    struct tokens tokens;
    struct books books;
    struct throughput throughput;
    bool has_caught_up;
    uint64_t unauthorized, topups;
};

int console_run(const struct console_options *options, struct daemon *daemon);
/* The status of each daemon that has run here or should. */
json_t *console_statuses(const struct console *console);

/* api.c */
#define API_PREFIX "/api/v1/"
void api_answer(struct console *console, const struct http_request *request, struct http_response *response);
