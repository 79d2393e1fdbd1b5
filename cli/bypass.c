#include <errno.h>
#include <stdio.h>

#include "cli/commands.h"
#include "cli/metering.h"
#include "common/json.h"
#include "common/log.h"
#include "dataplane/dpdk/interface.h"

/* What it has counted would go with it, so that is written first, as inline would. */
static int write_counts(struct metering *metering)
{
    struct counters counters = {0};

    metering_start(metering, 1);
    for (uint64_t now_us = clock_now_us(); !metering_collect_bypassed(metering, false); now_us += SECOND_US) {
        pipeline_advance(metering->pipeline, 0, now_us);
        clock_sleep(MILLISECOND_US);
    }
    return metering_finish(metering, &counters);
}

int run_bypass_remove(const struct arguments *arguments, const struct settings *settings)
{
    const char *const names[] = {settings->proxy.access, settings->proxy.network};
    bool inline_runs = daemon_is_running(settings->state_dir, "inline");
    struct metering metering = {arguments, settings, .has_daemon = false};

    for (size_t side = UP; side <= DOWN; side++)
        if (!interface_exists(names[side]))
            return log_fail(EXIT_FAILED, "there is no interface \"%s\" here (see: ip link)", names[side]);
    metering.bypass = inline_runs ? NULL : bypass_find(names);
    int removed = metering.bypass && metering_open(&metering) < 0 ? -EIO : bypass_remove(names);
    if (removed == -EPERM)
        log_error("not allowed to change the interfaces; run it as root");
    if (removed >= 0 && metering.bypass && write_counts(&metering) < 0)
        removed = -EIO;
    for (size_t side = UP; side <= DOWN && removed >= 0 && !inline_runs; side++)
        bypass_remove_xdp(names[side]);
    if (metering_close(&metering) < 0 || removed < 0)
        return EXIT_FAILED;
    printf(removed ? "Removed the bypass between %s and %s.\n" : "There is no bypass between %s and %s.\n", names[UP],
           names[DOWN]);
    return EXIT_DONE;
}
