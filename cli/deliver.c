#include <dirent.h>
#include <errno.h>
#include <stdlib.h>

#include "cdr/delivery.h"
#include "cdr/fields.h"
#include "cli/commands.h"
#include "cli/summary.h"
#include "common/log.h"

#define BATCH_BYTES (512 * KIB)

struct feed {
    struct sink *sink;
    struct buffer lines;
};

static int flush(struct feed *feed)
{
    int error = feed->sink->write(feed->sink, buffer_span(&feed->lines));

    feed->lines.len = 0;
    return error;
}

/* Only the outline is checked. Whoever reads the records rejects a bad one with its reason. */
static int add_line(void *context, struct span line, const struct origin *origin)
{
    struct feed *feed = context;

    line = span_trim(line);
    if (line.len < 2 || line.len > RECORD_LINE_MAX || line.data[0] != '{' || line.data[line.len - 1] != '}' ||
        span_find(line, '\n') < line.len)
        return log_fail(-EINVAL, "%s:%zu: expected a record of at most 64 KiB; the lines before it are delivered",
                        origin->name, (size_t)origin->position);
    buffer_append(&feed->lines, line);
    buffer_append(&feed->lines, SPAN("\n"));
    return feed->lines.len >= BATCH_BYTES ? flush(feed) : 0;
}

static int deliver_files(const struct arguments *arguments, const struct settings *settings)
{
    struct feed feed = {0};
    struct string_list files;
    int error = settings_record_files(arguments, settings, &files);

    if (!error)
        error = open_delivery(settings, "deliver", false, &feed.sink);
    for (size_t i = 0; i < files.count && !error; i++)
        error = reader_read_file(files.items[i], add_line, &feed);
    if (feed.sink) {
        flush(&feed);
        error = feed.sink->close(feed.sink) < 0 ? -EIO : error;
    }
    buffer_free(&feed.lines);
    reader_free_list(&files);
    return error;
}

static int drain_spools(const struct settings *settings)
{
    char *path = memory_format("%s/spool", settings->state_dir);
    DIR *directory = opendir(path);
    int error = directory ? 0 : log_errno("cannot read %s", path);

    for (const struct dirent *role; directory && (role = readdir(directory));) {
        struct sink *sink;
        if (role->d_name[0] == '.')
            continue;
        int opened = delivery_open(
            &(struct delivery_options){&settings->records, settings->state_dir, role->d_name, false}, &sink);
        if (opened == -EBUSY)
            log_info("%s is running, and delivers its own spool", role->d_name);
        else if (opened < 0 || sink->close(sink) < 0)
            error = -EIO;
    }
    if (directory)
        closedir(directory);
    free(path);
    return error;
}

int run_deliver(const struct arguments *arguments, const struct settings *settings)
{
    return (arguments->operand_count ? deliver_files(arguments, settings) : drain_spools(settings)) < 0 ? EXIT_FAILED
                                                                                                        : EXIT_DONE;
}
