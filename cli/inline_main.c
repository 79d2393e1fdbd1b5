/* The `tollgate-inline` executable: the commands that need DPDK or BPF. */
#include <stdlib.h>

#include "cli/commands.h"
#include "common/daemon.h"

static int run_on_ports(const struct arguments *arguments, const struct settings *settings)
{
    const struct inline_settings *ports = &settings->proxy;

    if (!ports->access || !ports->network)
        return command_misuse(
            arguments, "give both --access and --network, or inline.access and inline.network in the configuration");
    if (!strcmp(ports->access, ports->network))
        return command_misuse(arguments, "the access and network ports must differ");
    if (arguments->values[OPTION_OUTPUT] && arguments->values[OPTION_KAFKA])
        return command_misuse(arguments, "-o cannot go with --kafka");
    return (arguments->command == COMMAND_inline ? run_inline : run_bypass_remove)(arguments, settings);
}

int main(int argc, char **argv)
{
    struct arguments arguments;

    /* Before DPDK and librdkafka start threads, which inherit the mask. */
    daemon_block_signals();
    /* AF_XDP's program then stands alone on an interface, where `bypass remove` can find it. */
    setenv("LIBXDP_SKIP_DISPATCHER", "1", false);
    command_parse(argc, argv, &arguments);
    if (!command_needs_ports(arguments.command))
        return command_misuse(&arguments, "run this command as tollgate");
    return settings_run(&arguments, run_on_ports);
}
