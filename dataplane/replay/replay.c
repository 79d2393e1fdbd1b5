#include "dataplane/replay/replay.h"

#include <errno.h>
#include <sys/stat.h>

#include "dataplane/replay/capture.h"

/* A pipe can be read only once, and has no size. */
static bool is_pipe(const char *path, uint64_t *size)
{
    struct stat status = {0};
    bool piped = !strcmp(path, "-") || (!stat(path, &status) && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode));

    *size = (uint64_t)status.st_size;
    return piped;
}

static int check_file(const char *path)
{
    struct capture capture = {0};
    int step = source_open(path, &capture.source);

    if (step < 0)
        return step;
    step = capture_check(&capture);
    capture_free(&capture);
    source_close(capture.source);
    return step;
}

int replay_check(const struct replay *replay)
{
    uint64_t size;
    int error = 0;

    for (size_t i = 0; i < replay->path_count && !error; i++)
        if (!is_pipe(replay->paths[i], &size))
            error = check_file(replay->paths[i]);
    return error;
}

static int feed_buffer(const struct replay *replay, struct capture *capture, struct intake *intake)
{
    struct frame frame;
    int step;

    while ((step = capture_next(capture, &frame)) > 0) {
        if (LIKELY(!replay->filter) || (step = filter_accepts(replay->filter, &frame)) > 0)
            intake_frame(intake, &frame);
        else if (step == 0)
            intake_skip(intake, frame.time_us, COUNTER_FILTERED);
        else
            break;
    }
    intake_flush(intake);
    return step;
}

static int feed_file(const struct replay *replay, const char *path, struct pipeline *pipeline, uint64_t *done,
                     uint64_t total)
{
    struct capture capture = {0};
    int step = source_open(path, &capture.source);

    if (step < 0)
        return step;
    while (step >= 0 && !pipeline_has_failed(pipeline) && (step = capture_fill(&capture)) > 0) {
        step = feed_buffer(replay, &capture, pipeline_intake(pipeline, 0));
        if (replay->progress)
            replay->progress(*done + source_position(capture.source), total);
    }
    *done += source_position(capture.source);
    capture_free(&capture);
    source_close(capture.source);
    return step < 0 ? step : capture.has_unknown_link ? -EPROTONOSUPPORT : 0;
}

int replay_run(const struct replay *replay, struct pipeline *pipeline)
{
    uint64_t total = 0;
    uint64_t done = 0;
    bool piped = false;
    int first_error = 0;

    for (size_t i = 0; i < replay->path_count; i++) {
        uint64_t size;
        piped |= is_pipe(replay->paths[i], &size);
        total += size;
    }
    for (size_t i = 0; i < replay->path_count; i++) {
        int error = feed_file(replay, replay->paths[i], pipeline, &done, piped ? 0 : total);
        first_error = first_error ? first_error : error;
    }
    return first_error;
}
