#include <inttypes.h>
#include <signal.h>

#include "cdr/delivery.h"
#include "cli/commands.h"
#include "cli/metering.h"
#include "cli/summary.h"
#include "common/health.h"
#include "common/json.h"
#include "common/log.h"
#include "dataplane/dpdk/interface.h"
#include "dataplane/dpdk/proxy.h"

#define LINK_CHECK_US (20 * MILLISECOND_US)

struct run {
    struct metering metering;
    struct settings *reloaded; /* the rules in force, unless those are still the first */
    struct proxy *proxy;
    bool has_bypass;
};

static void reload(struct run *run)
{
    struct settings *fresh = settings_load(run->metering.arguments);

    if (!fresh) {
        log_warning("the old rules stay in force");
        return;
    }
    if (run->metering.recovery)
        recovery_note_services(run->metering.recovery);
    pipeline_change_rules(run->metering.pipeline, &fresh->engine.rules);
    settings_free(run->reloaded);
    run->reloaded = fresh;
    log_info("reloaded %zu rules", fresh->engine.rules.count);
}

static void publish(struct run *run)
{
    const struct agent *agent = run->metering.agent;
    json_t *status = proxy_status(run->proxy);

    struct pipeline_progress progress = pipeline_progress(run->metering.pipeline);

    JSON_SET_COUNTS(status, {"forwarded_bytes", progress.passed_bytes}, {"recorded_bytes", progress.recorded_bytes});
    summary_add_counters(status, "events", &progress.counters);
    if (agent)
        health_add(status, "link", "control", agent_is_connected(agent) ? "connected" : "absent",
                   agent_is_connected(agent));
    if (!run->metering.arguments->values[OPTION_OUTPUT])
        delivery_add_status(run->metering.sink, status);
    json_set_text(status, "bypass", run->has_bypass ? "ready" : "none");
    json_set_text(status, "control", !agent ? NULL : agent_is_connected(agent) ? "connected" : "absent");
    daemon_publish(&run->metering.daemon, status);
}

static void wait_for_the_end(struct run *run)
{
    struct metering *metering = &run->metering;

    for (int signal = daemon_take_signal(LINK_CHECK_US); signal != SIGINT && signal != SIGTERM;
         signal = daemon_take_signal(LINK_CHECK_US)) {
        if (signal == SIGHUP)
            reload(run);
        proxy_check_links(run->proxy);
        if (metering->recovery)
            recovery_tend(metering->recovery);
        metering_collect_bypassed(metering, true);
        if (metering->has_daemon && daemon_status_is_due(&metering->daemon))
            publish(run);
    }
    /* What is not on offer yet stays with the bypass, for the next start. */
    while (metering->bypassed == BYPASSED_UNREAD ? !metering->agent && !metering_collect_bypassed(metering, true)
                                                 : !metering_collect_bypassed(metering, false))
        clock_sleep(MILLISECOND_US);
}

static void prepare_bypass(struct run *run)
{
    const struct inline_settings *ports = &run->metering.settings->proxy;
    const char *const names[] = {ports->access, ports->network};

    if (!interface_exists(names[UP]) || !interface_exists(names[DOWN]))
        return;
    if (ports->on_failure == ON_FAILURE_BYPASS) {
        run->has_bypass = (run->metering.bypass =
                               bypass_install(names, ports->has_control && ports->credit.unknown == UNKNOWN_BLOCK));
    } else if ((run->metering.bypass = bypass_find(names))) {
        bypass_remove(names);
    }
}

/* The ports open last, since from then on their frames wait for the lanes, and no longer take the bypass. */
static int serve(struct run *run)
{
    struct metering *metering = &run->metering;
    const struct settings *settings = metering->settings;
    const char *summary = metering->arguments->values[OPTION_SUMMARY];
    size_t lanes = proxy_lanes(run->proxy);
    struct counters counters = {0};

    if (settings->proxy.has_control && lanes < settings->proxy.workers)
        log_warning("using one worker, not %u: under credit control each needs a queue of its own on both ports",
                    settings->proxy.workers);
    prepare_bypass(run);
    metering_start(metering, lanes);
    bool failed = proxy_start_ports(run->proxy) < 0;
    if (!failed) {
        bypass_stand_aside(metering->bypass, true);
        proxy_start(run->proxy, metering->pipeline, metering->agent, run->has_bypass);
        if (metering->has_daemon)
            publish(run);
        failed = daemon_become_ready(&settings->daemon, metering->recovery ? recovery_fd(metering->recovery) : -1) < 0;
    }
    if (!failed)
        wait_for_the_end(run);
    proxy_stop(run->proxy);
    bypass_stand_aside(metering->bypass, false);
    proxy_close(run->proxy, &counters);
    bool has_served = !failed;
    failed |= metering_finish(metering, &counters) < 0;
    failed |= summary && json_write_new(summary_build(&metering->tally, &counters), summary) < 0;
    if (has_served)
        log_info("stopped: %" PRIu64 " frames read, %" PRIu64 " not sent, %" PRIu64 " without credit, %" PRIu64
                 " missed by the ports",
                 counters.of[COUNTER_FRAMES], counters.of[COUNTER_NOT_SENT],
                 counters.of[COUNTER_NO_CREDIT] + counters.of[COUNTER_REDIRECTED], counters.of[COUNTER_PORT_MISSED]);
    if (run->has_bypass)
        log_info("the bypass forwards until inline is back; to end that, run: tollgate bypass remove --access %s "
                 "--network %s",
                 settings->proxy.access, settings->proxy.network);
    settings_free(run->reloaded);
    return failed ? EXIT_FAILED : EXIT_DONE;
}

int run_inline(const struct arguments *arguments, const struct settings *settings)
{
    struct run run = {.metering = {arguments, settings, .has_daemon = false}};
    int status = EXIT_FAILED;

    if (!summary_check_path(arguments) && !metering_open(&run.metering) && !proxy_open(&settings->proxy, &run.proxy))
        status = serve(&run);
    return metering_close(&run.metering) < 0 ? EXIT_FAILED : status;
}
