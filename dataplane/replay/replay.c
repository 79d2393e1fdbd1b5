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

struct reading {
    const struct replay *replay;
    struct pipeline *pipeline;
    struct capture capture; /* no source between files */
    size_t next_path;
    uint64_t done, total; /* bytes of the files; no total when one is a pipe */
    int first_error;
};

static void end_file(struct reading *reading, int error)
{
    struct capture *capture = &reading->capture;

    if (!reading->first_error)
        reading->first_error = error ? error : capture->has_unknown_link ? -EPROTONOSUPPORT : 0;
    if (capture->source) {
        reading->done += source_position(capture->source);
        source_close(capture->source);
    }
    capture_free(capture);
    *capture = (struct capture){0};
}

static bool read_some(void *context, struct buffer *frames)
{
    struct reading *reading = context;
    const struct replay *replay = reading->replay;
    struct capture *capture = &reading->capture;

    if (!capture->source && reading->next_path == replay->path_count)
        return false;
    int step = capture->source ? 0 : source_open(replay->paths[reading->next_path++], &capture->source);
    if (step < 0 || pipeline_has_failed(reading->pipeline) ||
        (step = frames ? capture_fill_into(capture, frames) : capture_fill(capture)) <= 0) {
        end_file(reading, step);
        return true;
    }

    step = feed_buffer(replay, capture, pipeline_intake(reading->pipeline, 0));

    if (replay->progress)
        replay->progress(reading->done + source_position(capture->source), reading->total);
    if (step < 0)
        end_file(reading, step);
    return true;
}

int replay_run(const struct replay *replay, struct pipeline *pipeline)
{
    struct reading reading = {replay, pipeline, .next_path = 0};
    bool piped = false;

    for (size_t i = 0; i < replay->path_count; i++) {
        uint64_t size;

        piped |= is_pipe(replay->paths[i], &size);
        reading.total = piped ? 0 : reading.total + size;
    }
    pipeline_run(pipeline, read_some, &reading);
    return reading.first_error;
}
