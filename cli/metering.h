/* All of inline but its ports: the sink, what the last run left, the quotas, the workers and the bypass's counts. */
#pragma once

#include "cli/settings.h"
#include "common/daemon.h"
#include "dataplane/bpf/bypass.h"
#include "dataplane/credit/agent.h"
#include "dataplane/pipeline.h"

/* Set the first two; the rest starts zeroed. */
struct metering {
    const struct arguments *arguments;
    const struct settings *settings;
    struct daemon daemon;
    bool has_daemon; /* false when nothing needs the state directory */
    struct sink *sink;
    struct credit_table quotas;
    struct recovery_options recovery_options;
    struct recovery *recovery;
    struct bypass *bypass; /* the caller sets it before the start, or leaves it NULL */
    struct agent *agent;
    struct pipeline *pipeline;
    struct tally tally;
    enum {
        BYPASSED_UNREAD,
        BYPASSED_OFFERED,
        BYPASSED_LAST_OFFERED,
        BYPASSED_WRITTEN
    } bypassed;
};

/* Close it after a failure too. */
int metering_open(struct metering *metering);
/* Returns once the workers know the subscribers. */
void metering_start(struct metering *metering, size_t lanes);
/* Call it often while the workers' clocks run. True once all that the bypass has counted is in records. */
bool metering_collect_bypassed(struct metering *metering, bool waits_for_control);
/* Once the lanes have stopped. */
int metering_finish(struct metering *metering, struct counters *counters);
int metering_close(struct metering *metering);
