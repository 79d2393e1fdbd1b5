#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands.h"
#include "common/log.h"
#include "common/memory.h"

/* The daemons are executables of their own beside this one, so that the other commands load none of their libraries. */
static int hand_over(const struct arguments *arguments)
{
    char *self = realpath("/proc/self/exe", NULL);
    char *path = memory_format("%s/tollgate-%s", self ? dirname(self) : ".",
                               command_needs_ports(arguments->command) ? "inline" : "signalling");

    execv(path, arguments->argv);
    log_error("cannot start %s: %s; install its package, or run: ./dev build", path, strerror(errno));
    free(path);
    free(self);
    return EXIT_FAILED;
}

int main(int argc, char **argv)
{
    static command_fn *const runners[COMMAND_COUNT] = {
#define X(name) [COMMAND_##name] = run_##name,
        OWN_COMMANDS(X)
#undef X
    };
    struct arguments arguments;

    command_parse(argc, argv, &arguments);
    if (!runners[arguments.command])
        return hand_over(&arguments);
    if (arguments.command == COMMAND_check && arguments.operand_count && !arguments.values[OPTION_CONFIG]) {
        arguments.values[OPTION_CONFIG] = arguments.operands[0];
        arguments.operand_count = 0;
    }
    return settings_run(&arguments, runners[arguments.command]);
}
