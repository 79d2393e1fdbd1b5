/* The `tollgate-signalling` executable: the commands that need a signalling stack. */
#include <unistd.h>

#include "cli/commands.h"
#include "control/ocs/server.h"
#include "control/process.h"

int run_ocs(const struct arguments *arguments, const struct settings *settings)
{
    struct ocs ocs = {.settings = &settings->ocs, .pricing = &settings->pricing, .plan = &settings->numbers};
    struct daemon daemon;

    if (!settings->ocs.diameter.identity)
        return command_misuse(arguments, "the configuration (-c FILE) needs an ocs section; examples/lab has one");
    pricing_prepare(&settings->pricing);
    if (daemon_open(&daemon, &settings->daemon, "ocs") < 0)
        return EXIT_FAILED;
    int error = ledger_open(&settings->ledger, settings->state_dir, &ocs.ledger);
    if (!error) {
        error = ocs_run(&ocs, &daemon);
        ledger_close(ocs.ledger);
    }
    ocs_session_free(&ocs.session);
    daemon_close(&daemon);
    return error ? EXIT_FAILED : EXIT_DONE;
}

int run_control(const struct arguments *arguments, const struct settings *settings)
{
    const struct subscriber_settings *subscribers = &settings->engine.subscribers;
    struct daemon daemon;

    if (!settings->control.diameter.servers.count)
        return command_misuse(
            arguments, "the configuration (-c FILE) needs a control section with a server; examples/lab has one");
    if (settings->calls.sip.trusted.count && !*settings->numbers.country_code)
        return command_misuse(arguments, "the calls section needs a numbers section; examples/lab has one");
    if (settings->camel.partners.count && (!settings->ss7.global_title || !settings->calls.sip.trusted.count))
        return command_misuse(arguments, "the camel section needs an ss7 and a calls section; examples/lab has them");
    if (daemon_open(&daemon, &settings->daemon, "control") < 0)
        return EXIT_FAILED;
    int error = control_run(&(struct control_options){&settings->control,
                                                      &settings->engine.radius,
                                                      {.capacity = subscribers->max,
                                                       .idle_us = subscribers->idle,
                                                       .default_payment = subscribers->default_payment},
                                                      settings->state_dir,
                                                      &settings->calls,
                                                      &settings->numbers,
                                                      &settings->ss7,
                                                      &settings->camel,
                                                      &settings->records,
                                                      &settings->access},
                            &daemon);
    daemon_close(&daemon);
    return error ? EXIT_FAILED : EXIT_DONE;
}

int main(int argc, char **argv)
{
    static command_fn *const runners[COMMAND_COUNT] = {
#define X(name) [COMMAND_##name] = run_##name,
        SIGNALLING_COMMANDS(X)
#undef X
    };
    struct arguments arguments;

    command_parse(argc, argv, &arguments);
    if (!runners[arguments.command])
        return command_misuse(&arguments, "run this command as tollgate");
    if (arguments.command == COMMAND_ocs || arguments.command == COMMAND_control)
        daemon_block_signals();
    struct settings *settings = settings_start(&arguments);
    int status = settings ? runners[arguments.command](&arguments, settings) : EXIT_USAGE;
    /* freeDiameter's threads may still be using the settings and the libraries. */
    _exit(fflush(stdout) ? EXIT_FAILED : status);
}
