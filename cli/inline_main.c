/* The `tollgate-inline` executable. */
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "cli/summary.h"
#include "common/log.h"
#include "dataplane/dpdk/proxy.h"

/* Some 100,000 records, so that a slow disk does not hold up a worker. */
#define RECORD_RING_SIZE (64 * MIB)
#define LINK_CHECK_NS 20000000

static sigset_t handled_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    return signals;
}

/* `*current` holds the rules in force, unless those are still the first. */
static void reload(const struct arguments *arguments, struct pipeline *pipeline, struct settings **current)
{
    struct settings *fresh = settings_load(arguments);

    if (!fresh) {
        log_warning("the old rules stay in force");
        return;
    }
    pipeline_change_rules(pipeline, &fresh->engine.rules);
    settings_free(*current);
    *current = fresh;
    log_info("reloaded %zu rules", fresh->engine.rules.count);
}

static int serve(const struct arguments *arguments, const struct settings *settings, struct proxy *proxy,
                 struct sink *sink)
{
    const char *summary = arguments->values[OPTION_SUMMARY];
    sigset_t signals = handled_signals();
    struct settings *reloaded = NULL;
    struct counters counters = {0};
    struct tally tally;

    tally_init(&tally);
    struct pipeline *pipeline = pipeline_start(
        &(struct pipeline_options){.engine = {.settings = &settings->engine, .id_salt = hash_random(), .is_live = true},
                                   .gtp_endpoints = &settings->proxy.gtp_endpoints,
                                   .workers = settings->proxy.workers,
                                   .lanes = proxy_lanes(proxy),
                                   .record_ring_size = RECORD_RING_SIZE,
                                   .sink = sink,
                                   .tally = summary ? &tally : NULL});
    proxy_start(proxy, pipeline);
    fputs("ready\n", stderr);
    for (int signal; (signal = sigtimedwait(&signals, NULL, &(struct timespec){0, LINK_CHECK_NS})) != SIGINT &&
                     signal != SIGTERM;) {
        if (signal == SIGHUP)
            reload(arguments, pipeline, &reloaded);
        proxy_check_links(proxy);
    }

    proxy_close(proxy, &counters);
    bool failed = pipeline_finish(pipeline, CAUSE_SHUTDOWN, &counters) < 0;
    failed |= summary && json_write_new(summary_build(&tally, &counters), summary) < 0;
    log_info("stopped: %" PRIu64 " frames forwarded, %" PRIu64 " not sent, %" PRIu64 " missed by the ports",
             counters.of[COUNTER_FRAMES] - counters.of[COUNTER_NOT_SENT], counters.of[COUNTER_NOT_SENT],
             counters.of[COUNTER_PORT_MISSED]);
    tally_free(&tally);
    settings_free(reloaded);
    return failed ? EXIT_FAILED : EXIT_DONE;
}

static int run(const struct arguments *arguments, const struct settings *settings)
{
    const struct inline_settings *ports = &settings->proxy;
    const char *output = arguments->values[OPTION_OUTPUT];
    struct proxy *proxy;
    struct sink *sink;

    if (!ports->access || !ports->network)
        return command_misuse(
            arguments, "give both --access and --network, or inline.access and inline.network in the configuration");
    if (!strcmp(ports->access, ports->network))
        return command_misuse(arguments, "the access and network ports must differ");
    if (output && arguments->values[OPTION_KAFKA])
        return command_misuse(arguments, "-o cannot go with --kafka");
    /* Appending, because a restart must not erase usage that nobody has collected. */
    if (summary_check_path(arguments) < 0 ||
        (output ? sink_open_file(output, true, &sink) : open_delivery(settings, "inline", true, &sink)) < 0)
        return EXIT_FAILED;
    int status = proxy_open(ports, &proxy) < 0 ? EXIT_FAILED : serve(arguments, settings, proxy, sink);
    return sink->close(sink) < 0 ? EXIT_FAILED : status;
}

int main(int argc, char **argv)
{
    sigset_t signals = handled_signals();
    struct arguments arguments;

    /* Before DPDK and librdkafka start threads, which inherit the mask. */
    sigprocmask(SIG_BLOCK, &signals, NULL);
    command_parse(argc, argv, &arguments);
    if (arguments.command != COMMAND_inline)
        return command_misuse(&arguments, "run this command as tollgate");
    return settings_run(&arguments, run);
}
