#include "dataplane/pipeline.h"

#include <stdlib.h>

#include "dataplane/crew.h"

struct pipeline {
    size_t workers, lanes;
    struct intake *intakes[WORKERS_MAX];
    struct engine *engines[WORKERS_MAX];
    struct ring own_rings[WORKERS_MAX];
    struct crew *crew; /* this and the next are NULL when the lanes run the engines */
    struct shifts *shifts;
    struct writer *writer;
    struct {
        struct shared_counters counters;
        _Atomic uint64_t passed_bytes;
    } shared[WORKERS_MAX];
};

static void run_engine(void *engine, struct packet *packets, size_t count)
{
    engine_process(engine, packets, count);
}

struct pipeline *pipeline_start(const struct pipeline_options *options)
{
    struct pipeline *pipeline = memory_alloc(sizeof *pipeline);
    struct engine_options engine = options->engine;

    struct ring *rings[WORKERS_MAX];

    pipeline->workers = options->workers;
    pipeline->lanes = options->lanes;
    for (size_t i = 0; i < options->workers; i++) {
        engine.vault = options->recovery ? recovery_vault(options->recovery, i) : NULL;
        rings[i] = engine.vault ? &engine.vault->ring : &pipeline->own_rings[i];
        if (!engine.vault)
            ring_init(rings[i], options->record_ring_size);
        pipeline->engines[i] = engine_create(&engine, rings[i]);
        /* Lanes have separate clocks, which alone would not keep their ids apart. */
        engine.id_salt += options->lanes > 1;
    }
    if (options->lanes < options->workers && engine.is_live)
        pipeline->crew = crew_start(engine.settings, pipeline->engines, options->workers);
    else if (options->lanes < options->workers)
        pipeline->shifts = shifts_create(engine.settings, pipeline->engines, options->workers);
    for (size_t i = 0; i < options->lanes; i++) {
        pipeline->intakes[i] = memory_alloc(sizeof(struct intake));
        if (pipeline->crew)
            intake_init(pipeline->intakes[i], options->gtp_endpoints, crew_dispatch, pipeline->crew);
        else if (pipeline->shifts)
            intake_init(pipeline->intakes[i], options->gtp_endpoints, shifts_sort, pipeline->shifts);
        else
            intake_init(pipeline->intakes[i], options->gtp_endpoints, run_engine, pipeline->engines[i]);
    }
    pipeline->writer =
        writer_start(&(struct writer_options){rings, options->workers, options->sink, options->tally,
                                              options->recovery ? recovery_checkpoint(options->recovery) : NULL});
    return pipeline;
}

struct intake *pipeline_intake(struct pipeline *pipeline, size_t lane)
{
    return pipeline->intakes[lane];
}

void pipeline_advance(struct pipeline *pipeline, size_t lane, uint64_t time_us)
{
    struct intake *intake = pipeline->intakes[lane];

    intake_flush(intake);
    intake_advance(intake, time_us);
    counters_share(&pipeline->shared[lane].counters, &intake->counters);
    pipeline->shared[lane].passed_bytes = intake->passed_bytes;
    if (pipeline->crew)
        crew_advance(pipeline->crew, intake->stamp.clock_us);
    else
        engine_advance(pipeline->engines[lane], intake->stamp.clock_us);
}

void pipeline_run(struct pipeline *pipeline, shift_fn *read, void *context)
{
    if (pipeline->shifts)
        shifts_run(pipeline->shifts, read, context);
    else
        while (read(context, NULL))
            continue;
}

struct engine *pipeline_engine(struct pipeline *pipeline, size_t lane)
{
    return pipeline->engines[lane];
}

struct pipeline_progress pipeline_progress(const struct pipeline *pipeline)
{
    struct pipeline_progress progress = {.recorded_bytes = writer_bytes(pipeline->writer)};

    for (size_t i = 0; i < pipeline->workers; i++) {
        counters_add_shared(&progress.counters, &pipeline->shared[i].counters);
        counters_add_shared(&progress.counters, engine_shared_counters(pipeline->engines[i]));
        progress.passed_bytes += pipeline->shared[i].passed_bytes;
    }
    return progress;
}

bool pipeline_has_failed(const struct pipeline *pipeline)
{
    return writer_has_failed(pipeline->writer);
}

void pipeline_change_rules(struct pipeline *pipeline, const struct rules *rules)
{
    if (pipeline->crew && rules->trusted_resolvers.count)
        crew_share_dns(pipeline->crew);
    for (size_t i = 0; i < pipeline->workers; i++)
        engine_offer_rules(pipeline->engines[i], rules);
    for (size_t i = 0; i < pipeline->workers; i++)
        while (engine_rules_in_use(pipeline->engines[i]) != rules)
            clock_sleep(MILLISECOND_US);
}

int pipeline_finish(struct pipeline *pipeline, enum cause cause, struct counters *counters)
{
    for (size_t i = 0; i < pipeline->lanes; i++) {
        struct intake *intake = pipeline->intakes[i];
        intake_finish(intake);
        if (pipeline->crew)
            crew_finish(pipeline->crew, intake->stamp.clock_us, cause);
        else if (pipeline->shifts)
            shifts_finish(pipeline->shifts, intake->stamp.clock_us, cause);
        else
            engine_finish(pipeline->engines[i], intake->stamp.clock_us, cause);
        counters_add(counters, &intake->counters);
        intake_free(intake);
        free(intake);
    }
    int error = writer_stop(pipeline->writer);
    for (size_t i = 0; i < pipeline->workers; i++) {
        struct counters own = engine_counters(pipeline->engines[i]);
        counters_add(counters, &own);
        engine_free(pipeline->engines[i]);
        ring_free(&pipeline->own_rings[i]);
    }
    free(pipeline);
    return error;
}
