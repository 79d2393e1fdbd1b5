/* Everything between frames and a sink: intakes, engines and the writer. `replay` and `inline` both run one. */
#pragma once

#include "cdr/writer.h"
#include "dataplane/engine/engine.h"
#include "dataplane/engine/intake.h"
#include "dataplane/recovery.h"
#include "dataplane/shifts.h"

#define WORKERS_MAX WRITER_RINGS_MAX

struct pipeline_options {
    struct engine_options engine;
    const struct prefix_list *gtp_endpoints; /* as for intake_init() */
    size_t workers;
    /* Threads that bring frames. With one for each worker they run the engines too; a single one dispatches. */
    size_t lanes;
    size_t record_ring_size;   /* for each worker */
    struct recovery *recovery; /* has a vault for each worker, with rings of that size; may be NULL */
    struct sink *sink;         /* this and the tally may be NULL */
    struct tally *tally;
};

struct pipeline *pipeline_start(const struct pipeline_options *options);
struct intake *pipeline_intake(struct pipeline *pipeline, size_t lane);
/* For a pipeline that is not live: calls `read` until it is false. With one worker, its `frames` is NULL. */
void pipeline_run(struct pipeline *pipeline, shift_fn *read, void *context);
/* Lets a lane's time pass. Call it several times a second on a live link. */
void pipeline_advance(struct pipeline *pipeline, size_t lane, uint64_t time_us);
/* For a pipeline whose lanes run the engines. */
struct engine *pipeline_engine(struct pipeline *pipeline, size_t lane);
struct pipeline_progress {
    struct counters counters;
    uint64_t passed_bytes, recorded_bytes;
};

/* From any thread, on a live link: as of the lanes' last advance. */
struct pipeline_progress pipeline_progress(const struct pipeline *pipeline);
bool pipeline_has_failed(const struct pipeline *pipeline);
/* From a thread that is no lane, while the lanes run. Returns once nothing uses the old rules. */
void pipeline_change_rules(struct pipeline *pipeline, const struct rules *rules);
/* Once the lanes have stopped: writes every open record, adds to `counters`, and frees the pipeline. */
int pipeline_finish(struct pipeline *pipeline, enum cause cause, struct counters *counters);
