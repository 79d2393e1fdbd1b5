/* The one configuration file of all roles, with the command line laid over it. */
#pragma once

#include "cdr/settings.h"
#include "cli/command.h"
#include "common/daemon.h"
#include "control/access/settings.h"
#include "control/calls/plan.h"
#include "control/calls/settings.h"
#include "control/camel/settings.h"
#include "control/console/settings.h"
#include "control/rating/rater.h"
#include "control/settings.h"
#include "dataplane/dpdk/settings.h"
#include "dataplane/engine/settings.h"
#include "sig/ss7/settings.h"

struct settings {
    const char *state_dir;
    uint32_t node;
    struct daemon_settings daemon;
    struct engine_settings engine;
    struct inline_settings proxy;
    struct records_settings records;
    struct ledger_settings ledger;
    struct pricing pricing;
    struct rate_settings rate;
    struct ocs_settings ocs;
    struct control_settings control;
    struct number_plan numbers;
    struct call_settings calls;
    struct access_settings access;
    struct ss7_settings ss7;
    struct camel_settings camel;
    struct console_settings console;
    uint8_t log_format;

    struct config *config;
    char *default_state_dir;
    struct prefix *subscriber_prefixes;
};

/* NULL after a logged error, which calls for EXIT_USAGE. */
struct settings *settings_load(const struct arguments *arguments);
/* The same at the start of the process, which then logs and numbers its records as they say. */
struct settings *settings_start(const struct arguments *arguments);
void settings_free(struct settings *settings);

/* Stands in for ledger.postgres, so that a password need not be in the configuration. */
#define POSTGRES_VARIABLE "TOLLGATE_POSTGRES"
enum log_format {
    LOG_TEXT,
    LOG_JSON
};
extern const char *const log_format_names[];

#define ROLE_COUNT 5
/* The commands that run as daemons, in the order they start. */
extern const enum command_id roles[ROLE_COUNT];
bool settings_have_role(const struct settings *settings, enum command_id role);

/* The record files that the operands name, or else those of the records directory. */
int settings_record_files(const struct arguments *arguments, const struct settings *settings,
                          struct string_list *files);

/* A command. It returns an exit status. */
typedef int command_fn(const struct arguments *arguments, const struct settings *settings);
/* Loads the settings, runs the command, and makes sure that what it printed was written. */
int settings_run(const struct arguments *arguments, command_fn *run);
