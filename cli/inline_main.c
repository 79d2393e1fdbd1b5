/* The `tollgate-inline` executable. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "cli/summary.h"
#include "common/daemon.h"
#include "common/log.h"
#include "dataplane/dpdk/proxy.h"

/* Some 100,000 records, so that a slow disk does not hold up a worker. */
#define RECORD_RING_SIZE (64 * MIB)
#define LINK_CHECK_US (20 * MILLISECOND_US)

struct run {
    const struct arguments *arguments;
    const struct settings *settings;
    struct settings *reloaded; /* the rules in force, unless those are still the first */
    struct daemon *daemon;     /* NULL when nothing else needs the state directory */
    struct sink *sink;
    struct proxy *proxy;
    struct agent *agent;
    struct pipeline *pipeline;
};

static void reload(struct run *run)
{
    struct settings *fresh = settings_load(run->arguments);

    if (!fresh) {
        log_warning("the old rules stay in force");
        return;
    }
    pipeline_change_rules(run->pipeline, &fresh->engine.rules);
    settings_free(run->reloaded);
    run->reloaded = fresh;
    log_info("reloaded %zu rules", fresh->engine.rules.count);
}

static void publish(const struct run *run)
{
    json_t *status = proxy_status(run->proxy);

    if (run->agent)
        json_object_set_new(status, "control", json_string(agent_is_connected(run->agent) ? "connected" : "absent"));
    daemon_publish(run->daemon, status);
}

static void wait_for_the_end(struct run *run)
{
    bool is_ready = false;

    for (int signal = 0; signal != SIGINT && signal != SIGTERM; signal = daemon_take_signal(LINK_CHECK_US)) {
        if (signal == SIGHUP)
            reload(run);
        proxy_check_links(run->proxy);
        if (run->daemon && daemon_status_is_due(run->daemon))
            publish(run);
        if (!is_ready && (is_ready = !run->agent || agent_has_caught_up(run->agent)))
            daemon_say_ready();
    }
}

static int serve(struct run *run)
{
    const struct settings *settings = run->settings;
    const char *summary = run->arguments->values[OPTION_SUMMARY];
    size_t lanes = proxy_lanes(run->proxy);
    struct counters counters = {0};
    struct tally tally;

    if (run->agent && lanes < settings->proxy.workers)
        log_warning("using one worker, not %u: under credit control each needs a queue of its own on both ports",
                    settings->proxy.workers);
    tally_init(&tally);
    run->pipeline =
        pipeline_start(&(struct pipeline_options){.engine = {.settings = &settings->engine,
                                                             .id_salt = hash_random(),
                                                             .is_live = true,
                                                             .credit = run->agent ? agent_table(run->agent) : NULL},
                                                  .gtp_endpoints = &settings->proxy.gtp_endpoints,
                                                  .workers = run->agent ? lanes : settings->proxy.workers,
                                                  .lanes = lanes,
                                                  .record_ring_size = RECORD_RING_SIZE,
                                                  .sink = run->sink,
                                                  .tally = summary ? &tally : NULL});
    proxy_start(run->proxy, run->pipeline, run->agent);
    wait_for_the_end(run);

    proxy_close(run->proxy, &counters);
    bool failed = pipeline_finish(run->pipeline, CAUSE_SHUTDOWN, &counters) < 0;
    if (run->agent)
        agent_stop(run->agent);
    failed |= summary && json_write_new(summary_build(&tally, &counters), summary) < 0;
    log_info("stopped: %" PRIu64 " frames read, %" PRIu64 " not sent, %" PRIu64 " without credit, %" PRIu64
             " missed by the ports",
             counters.of[COUNTER_FRAMES], counters.of[COUNTER_NOT_SENT],
             counters.of[COUNTER_NO_CREDIT] + counters.of[COUNTER_REDIRECTED], counters.of[COUNTER_PORT_MISSED]);
    tally_free(&tally);
    settings_free(run->reloaded);
    return failed ? EXIT_FAILED : EXIT_DONE;
}

static int open_and_serve(struct run *run)
{
    const struct settings *settings = run->settings;
    const char *output = run->arguments->values[OPTION_OUTPUT];
    int status = EXIT_FAILED;

    /* Appending, because a restart must not erase usage that nobody has collected. */
    if (summary_check_path(run->arguments) < 0 ||
        (output ? sink_open_file(output, true, &run->sink) : open_delivery(settings, "inline", true, &run->sink)) < 0)
        return EXIT_FAILED;
    if (!proxy_open(&settings->proxy, &run->proxy)) {
        if (settings->proxy.has_control &&
            agent_start(&settings->proxy.credit, settings->state_dir, settings->engine.subscribers.max,
                        proxy_lanes(run->proxy), &run->agent) < 0)
            proxy_close(run->proxy, &(struct counters){0});
        else
            status = serve(run);
    }
    return run->sink->close(run->sink) < 0 ? EXIT_FAILED : status;
}

static int run_inline(const struct arguments *arguments, const struct settings *settings)
{
    const struct inline_settings *ports = &settings->proxy;
    struct daemon daemon;
    struct run run = {arguments, settings,
                      .daemon = arguments->values[OPTION_OUTPUT] && !ports->has_control ? NULL : &daemon};

    if (!ports->access || !ports->network)
        return command_misuse(
            arguments, "give both --access and --network, or inline.access and inline.network in the configuration");
    if (!strcmp(ports->access, ports->network))
        return command_misuse(arguments, "the access and network ports must differ");
    if (arguments->values[OPTION_OUTPUT] && arguments->values[OPTION_KAFKA])
        return command_misuse(arguments, "-o cannot go with --kafka");
    if (run.daemon && daemon_open(&daemon, settings->state_dir, "inline") < 0)
        return EXIT_FAILED;
    int status = open_and_serve(&run);
    if (run.daemon)
        daemon_close(&daemon);
    return status;
}

int main(int argc, char **argv)
{
    struct arguments arguments;

    /* Before DPDK and librdkafka start threads, which inherit the mask. */
    daemon_block_signals();
    command_parse(argc, argv, &arguments);
    if (arguments.command != COMMAND_inline)
        return command_misuse(&arguments, "run this command as tollgate");
    return settings_run(&arguments, run_inline);
}
