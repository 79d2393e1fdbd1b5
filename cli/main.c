#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands.h"
#include "common/log.h"
#include "common/memory.h"

/* A daemon is an executable of its own beside this one, so that the other commands load none of its libraries. */
int run_inline(const struct arguments *arguments, const struct settings *settings UNUSED)
{
    char *self = realpath("/proc/self/exe", NULL);
    char *path = memory_format("%s/tollgate-inline", self ? dirname(self) : ".");

    execv(path, arguments->argv);
    log_errno("cannot start %s, which is built only where DPDK is installed (run: ./dev build)", path);
    free(path);
    free(self);
    return EXIT_FAILED;
}

int main(int argc, char **argv)
{
    static command_fn *const runners[COMMAND_COUNT] = {
#define X(name) run_##name,
        COMMANDS(X)
#undef X
    };
    struct arguments arguments;

    command_parse(argc, argv, &arguments);
    if (arguments.command == COMMAND_inline)
        return run_inline(&arguments, NULL);
    if (arguments.command == COMMAND_check && arguments.operand_count && !arguments.values[OPTION_CONFIG]) {
        arguments.values[OPTION_CONFIG] = arguments.operands[0];
        arguments.operand_count = 0;
    }
    return settings_run(&arguments, runners[arguments.command]);
}
