#include "cli/metering.h"

#include <errno.h>

#include "cli/summary.h"
#include "common/file.h"
#include "common/log.h"

/* Some 100,000 records, so that a slow disk does not hold up a worker. */
#define RECORD_RING_SIZE (64 * MIB)
#define CATCH_UP_PATIENCE_US (30 * SECOND_US)

int metering_open(struct metering *metering)
{
    const struct settings *settings = metering->settings;
    const char *const *values = metering->arguments->values;
    const char *output = values[OPTION_OUTPUT];
    bool has_control = settings->proxy.has_control;

    tally_init(&metering->tally);
    if ((!output || has_control) &&
        !(metering->has_daemon = !daemon_open(&metering->daemon, &settings->daemon, "inline")))
        return -EBUSY;
    bool has_state = metering->has_daemon || (values[OPTION_STATE_DIR] && !file_make_directory(settings->state_dir));
    metering->recovery_options = (struct recovery_options){has_state ? settings->state_dir : output,
                                                           settings->proxy.recovery_dir, &settings->engine};
    /* Appending, because a restart must not erase usage that nobody has collected. */
    int error = output ? sink_open_file(output, true, &metering->sink)
                       : open_delivery(settings, "inline", true, &metering->sink);
    /* Twice as many, for sessions that have ended and are not settled yet. */
    if (!error && has_control)
        error = credit_table_open(&metering->quotas, &settings->proxy.credit, settings->state_dir,
                                  2 * settings->engine.subscribers.max);
    return error
               ? error
               : recovery_restore(&metering->recovery_options, metering->sink, has_control ? &metering->quotas : NULL);
}

void metering_start(struct metering *metering, size_t lanes)
{
    const struct settings *settings = metering->settings;
    bool has_control = settings->proxy.has_control;
    size_t workers = has_control ? lanes : settings->proxy.workers;

    if (has_control)
        metering->agent = agent_start(&metering->quotas, settings->state_dir, lanes,
                                      metering->bypass ? bypass_set_policy : NULL, metering->bypass);
    metering->recovery = recovery_create(&metering->recovery_options, workers, RECORD_RING_SIZE);
    metering->pipeline = pipeline_start(
        &(struct pipeline_options){.engine = {.settings = &settings->engine,
                                              .id_salt = hash_random(),
                                              .is_live = true,
                                              .credit = has_control ? &metering->quotas : NULL},
                                   .gtp_endpoints = &settings->proxy.gtp_endpoints,
                                   .workers = workers,
                                   .lanes = lanes,
                                   .record_ring_size = RECORD_RING_SIZE,
                                   .recovery = metering->recovery,
                                   .sink = metering->sink,
                                   .tally = metering->arguments->values[OPTION_SUMMARY] ? &metering->tally : NULL});
    /* Until the subscribers are known, a prepaid one would pass for a stranger. */
    for (uint64_t until_us = clock_monotonic_us() + CATCH_UP_PATIENCE_US;
         has_control && !agent_has_caught_up(metering->agent) && clock_monotonic_us() < until_us;
         clock_sleep(MILLISECOND_US))
        for (size_t i = 0; i < lanes; i++)
            agent_serve_worker(metering->agent, i, pipeline_engine(metering->pipeline, i));
}

bool metering_collect_bypassed(struct metering *metering, bool waits_for_control)
{
    struct engine *engine = pipeline_engine(metering->pipeline, 0);

    if (!metering->bypass || metering->bypassed == BYPASSED_WRITTEN)
        return true;
    if (!engine_has_taken_bypassed(engine))
        return false;
    bypass_forget_read(metering->bypass);
    if (metering->bypassed == BYPASSED_LAST_OFFERED) {
        metering->bypassed = BYPASSED_WRITTEN;
    } else if (!waits_for_control || !metering->agent || agent_is_connected(metering->agent)) {
        const struct bypassed_list *list = bypass_read(metering->bypass);

        metering->bypassed = list->count ? BYPASSED_OFFERED : BYPASSED_LAST_OFFERED;
        engine_offer_bypassed(engine, list);
    }
    return metering->bypassed == BYPASSED_WRITTEN;
}

int metering_finish(struct metering *metering, struct counters *counters)
{
    int error = pipeline_finish(metering->pipeline, CAUSE_SHUTDOWN, counters);

    if (metering->agent)
        agent_stop(metering->agent);
    if (metering->recovery)
        recovery_close(metering->recovery);
    return error;
}

int metering_close(struct metering *metering)
{
    int error = metering->sink ? metering->sink->close(metering->sink) : 0;

    bypass_close(metering->bypass);
    if (metering->quotas.settings)
        credit_table_close(&metering->quotas);
    if (metering->has_daemon)
        daemon_close(&metering->daemon);
    tally_free(&metering->tally);
    return error;
}
