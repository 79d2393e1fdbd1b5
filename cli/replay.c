#include <unistd.h>

#include "cli/commands.h"
#include "cli/summary.h"
#include "common/file.h"
#include "common/number.h"
#include "dataplane/replay/replay.h"

#define RECORD_RING_SIZE (4 * MIB)
#define BAR_WIDTH 30
#define REDRAW_US (100 * MILLISECOND_US)

/* The cursor is left at the start of the line, so that a warning overwrites the bar. */
static void draw_progress(uint64_t done, uint64_t total)
{
    static uint64_t drawn_us;
    int filled = total ? (int)(min_u64(done, total) * BAR_WIDTH / total) : 0;

    if (clock_monotonic_us() - drawn_us < REDRAW_US)
        return;
    drawn_us = clock_monotonic_us();
    if (total)
        fprintf(stderr, "[%-*.*s] %3d%% ", BAR_WIDTH, filled, "##############################",
                (int)(min_u64(done, total) * 100 / total));
    fprintf(stderr, "%s MB\033[K\r", number_grouped(done / 1000000).text);
}

static bool is_stdout(const char *path)
{
    return path && !strcmp(path, "-");
}

static int check_outputs(const struct arguments *arguments, bool delivers)
{
    const char *output = arguments->values[OPTION_OUTPUT];
    const char *summary = arguments->values[OPTION_SUMMARY];

    if (output && delivers)
        return command_misuse(arguments, "-o cannot go with --deliver or --kafka");
    if (output && summary && (!strcmp(output, summary) || file_is_same(output, summary)))
        return command_misuse(arguments, "-o and --summary both name %s", output);
    if (is_stdout(output) && arguments->values[OPTION_JSON])
        return command_misuse(arguments, "-o - and --json would both write standard output; use --summary FILE");
    for (size_t i = 0; i < arguments->operand_count; i++)
        if ((output && file_is_same(output, arguments->operands[i])) ||
            (summary && file_is_same(summary, arguments->operands[i])))
            return command_misuse(arguments, "%s is a capture to read, and would be overwritten",
                                  arguments->operands[i]);
    return EXIT_DONE;
}

static int present(const struct arguments *arguments, const struct tally *tally, const struct counters *counters)
{
    const char *path = arguments->values[OPTION_SUMMARY];
    json_t *summary = summary_build(tally, counters);
    int error = path ? json_write_new(json_incref(summary), path) : 0;

    if (!is_stdout(path) && arguments->values[OPTION_JSON] && json_write_new(json_incref(summary), "-") < 0)
        error = -1;
    else if (!is_stdout(path) && !arguments->values[OPTION_JSON] && !arguments->values[OPTION_OUTPUT])
        summary_print(summary);
    json_decref(summary);
    return error;
}

static bool meter(const struct arguments *arguments, const struct settings *settings, const struct replay *replay,
                  struct sink *sink)
{
    bool tallies =
        !arguments->values[OPTION_OUTPUT] || arguments->values[OPTION_SUMMARY] || arguments->values[OPTION_JSON];
    struct counters counters = {0};
    struct tally tally;

    tally_init(&tally);
    struct pipeline *pipeline = pipeline_start(&(struct pipeline_options){.engine.settings = &settings->engine,
                                                                          .workers = settings->proxy.workers,
                                                                          .lanes = 1,
                                                                          .record_ring_size = RECORD_RING_SIZE,
                                                                          .sink = sink,
                                                                          .tally = tallies ? &tally : NULL});
    bool failed = replay_run(replay, pipeline) < 0;
    failed |= pipeline_finish(pipeline, CAUSE_END_OF_CAPTURE, &counters) < 0;
    if (replay->progress)
        fputs("\033[K", stderr);
    failed |= sink && sink->close(sink) < 0;
    if (tallies && (!failed || counters.of[COUNTER_FRAMES]))
        failed |= present(arguments, &tally, &counters) < 0;
    tally_free(&tally);
    return !failed;
}

int run_replay(const struct arguments *arguments, const struct settings *settings)
{
    const char *const *values = arguments->values;
    struct replay replay = {.paths = arguments->operands, .path_count = arguments->operand_count};
    bool delivers = values[OPTION_DELIVER] || values[OPTION_KAFKA];
    struct sink *sink = NULL;

    if (check_outputs(arguments, delivers) ||
        (values[OPTION_FILTER] && filter_create(values[OPTION_FILTER], &replay.filter) < 0))
        return EXIT_USAGE;
    if (isatty(STDERR_FILENO) && !(is_stdout(values[OPTION_OUTPUT]) && isatty(STDOUT_FILENO)))
        replay.progress = draw_progress;

    int error = replay_check(&replay);
    if (!error)
        error = summary_check_path(arguments);
    if (!error && values[OPTION_OUTPUT])
        error = sink_open_file(values[OPTION_OUTPUT], false, &sink);
    if (!error && delivers)
        error = open_delivery(settings, "replay", false, &sink);
    bool done = !error && meter(arguments, settings, &replay, sink);
    filter_free(replay.filter);
    return done ? EXIT_DONE : EXIT_FAILED;
}
