#include "control/console/console.h"

#include "cli/commands.h"
#include "cli/open_flows.h"

int run_console(const struct arguments *arguments UNUSED, const struct settings *settings)
{
    const char *names[ROLE_COUNT];
    const char *expected[ROLE_COUNT];
    struct console_options options = {&settings->console,  &settings->records, settings->state_dir,
                                      {names, ROLE_COUNT}, {expected, 0},      .open.each = open_flows_visit};
    struct daemon daemon;

    for (size_t i = 0; i < ROLE_COUNT; i++) {
        names[i] = commands[roles[i]].name;
        if (settings_have_role(settings, roles[i]))
            expected[options.expected_roles.count++] = names[i];
    }
    daemon_block_signals();
    pricing_prepare(&settings->pricing);
    if (daemon_open(&daemon, &settings->daemon, "console") < 0)
        return EXIT_FAILED;
    int error = ledger_open(&settings->ledger, settings->state_dir, &options.ledger);
    if (!error) {
        options.open.source = open_flows_create(settings);
        error = console_run(&options, &daemon);
        open_flows_free(options.open.source);
        ledger_close(options.ledger);
    }
    daemon_close(&daemon);
    return error ? EXIT_FAILED : EXIT_DONE;
}
