/* The one configuration file of all roles, with the command line laid over it. */
#pragma once

#include "cdr/settings.h"
#include "cli/command.h"
#include "dataplane/dpdk/settings.h"
#include "dataplane/engine/settings.h"

struct settings {
    const char *state_dir;
    struct engine_settings engine;
    struct inline_settings proxy;
    struct records_settings records;

    struct config *config;
    char *default_state_dir;
    struct prefix *subscriber_prefixes;
};

/* NULL after a logged error, which calls for EXIT_USAGE. */
struct settings *settings_load(const struct arguments *arguments);
void settings_free(struct settings *settings);

/* A command. It returns an exit status. */
typedef int command_fn(const struct arguments *arguments, const struct settings *settings);
/* Loads the settings, runs the command, and makes sure that what it printed was written. */
int settings_run(const struct arguments *arguments, command_fn *run);
