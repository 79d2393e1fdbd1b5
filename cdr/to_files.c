#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/destination.h"
#include "cdr/record_csv.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"

#define BYTES_PER_STEP (16 * MIB)
#define MARK_EVERY_US (200 * MILLISECOND_US)
#define FINISHED_MODE 0440

/* In the spool's mark: how much of the open file is delivered. A crash may have left more, which is cut off. */
struct note {
    uint64_t number, size; /* little-endian */
    char name[SPOOL_NOTE_SIZE - 16];
};

struct to_files {
    struct destination destination;
    const struct records_settings *settings;
    const char *directory, *role;
    struct spool *spool;
    struct spool_position position;
    struct buffer entry, rows;
    struct note note;
    char *path;
    int fd;
    uint64_t size, opened_us, marked_us;
    bool failed;
};

static int save_mark(struct to_files *files)
{
    struct spool_mark mark = {.position = files->position};

    if (files->fd >= 0 && fdatasync(files->fd) < 0)
        return log_errno("cannot write %s", files->path);
    files->note.size = htole64(files->size);
    files->marked_us = clock_monotonic_us();
    memcpy(mark.note, &files->note, sizeof mark.note);
    return spool_set_mark(files->spool, &mark);
}

/* Leaves the file that the mark names as the mark has it, and read-only, which tells a collector that it is whole. */
static int settle_file(struct to_files *files)
{
    struct stat status;
    int error = 0;

    memcpy(&files->note, spool_mark(files->spool).note, sizeof files->note);
    files->note.name[sizeof files->note.name - 1] = '\0';
    char *path = memory_format("%s/%s", files->directory, files->note.name);
    off_t size = (off_t)le64toh(files->note.size);
    if (files->note.name[0] && !stat(path, &status) && status.st_mode & S_IWUSR) {
        if (!size ? unlink(path) < 0
                  : (status.st_size > size && truncate(path, size) < 0) || chmod(path, FINISHED_MODE) < 0)
            error = log_errno("cannot finish %s", path);
    }
    free(path);
    memset(files->note.name, 0, sizeof files->note.name);
    files->size = 0;
    return error;
}

static int finish_file(struct to_files *files)
{
    int error = files->failed ? 0 : save_mark(files);

    close(files->fd);
    files->fd = -1;
    return error ? error : settle_file(files);
}

static int write_bytes(struct to_files *files, struct span bytes)
{
    int error = file_write(files->fd, bytes);

    files->size += bytes.len;
    return error
               ? log_fail(error, "ALARM: cannot write %s: %s; records wait in the spool", files->path, strerror(-error))
               : 0;
}

static int start_file(struct to_files *files)
{
    bool is_csv = files->settings->format == FORMAT_CSV;
    uint64_t number = le64toh(files->note.number) + 1;
    struct clock_text stamp = clock_stamp(clock_now_us());
    snprintf(files->note.name, sizeof files->note.name, "%s-%.16s-%08" PRIu64 ".%s", stamp.text, files->role, number,
             is_csv ? "csv" : "jsonl");
    files->note.number = htole64(number);
    free(files->path);
    files->path = memory_format("%s/%s", files->directory, files->note.name);
    files->opened_us = clock_monotonic_us();
    /* Someone else's file under our name must not get into the mark, or recovery would remove it. */
    if (!access(files->path, F_OK))
        return log_fail(-EEXIST, "%s exists already; give each state directory a records directory of its own",
                        files->path);

    int error = save_mark(files);
    if (!error && ((files->fd = open(files->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640)) < 0 ||
                   file_sync_directory(files->directory) < 0))
        error = log_errno("ALARM: records wait in the spool, because %s cannot be created", files->path);
    return error || !is_csv ? error : write_bytes(files, record_csv_header());
}

static int write_entry(struct to_files *files)
{
    int error = files->fd < 0 ? start_file(files) : 0;

    if (error || files->settings->format != FORMAT_CSV)
        return error ? error : write_bytes(files, buffer_span(&files->entry));
    files->rows.len = 0;
    for (struct span lines = buffer_span(&files->entry); lines.len;)
        record_csv_add_row(&files->rows, span_cut(&lines, '\n'));
    return write_bytes(files, buffer_span(&files->rows));
}

static bool is_due(const struct to_files *files)
{
    return files->fd >= 0 && (files->size >= files->settings->rotate_size ||
                              clock_monotonic_us() - files->opened_us >= files->settings->rotate_time);
}

static int move_entries(struct to_files *files)
{
    struct spool_position marked = spool_mark(files->spool).position;
    uint64_t moved = 0;
    int found = 0;

    for (struct spool_position next = files->position; moved < BYTES_PER_STEP && !is_due(files);
         moved += files->entry.len) {
        int error = (found = spool_read(files->spool, &next, &files->entry)) > 0 ? write_entry(files) : found;
        if (error)
            return error;
        files->position = next;
        if (!found)
            break;
    }
    bool unmarked = memcmp(&marked, &files->position, sizeof marked) != 0;
    int error = is_due(files)                                                          ? finish_file(files)
                : unmarked && clock_monotonic_us() - files->marked_us >= MARK_EVERY_US ? save_mark(files)
                                                                                       : 0;
    return error ? error : found;
}

static int files_step(struct destination *destination)
{
    struct to_files *files = (struct to_files *)destination;
    int outcome = move_entries(files);

    files->failed = outcome < 0;
    return outcome;
}

static void files_close(struct destination *destination)
{
    struct to_files *files = (struct to_files *)destination;

    if (files->fd >= 0)
        finish_file(files);
    buffer_free(&files->entry);
    buffer_free(&files->rows);
    free(files->path);
    free(files);
}

int destination_open_files(const struct records_settings *settings, const char *directory, const char *role,
                           struct spool *spool, struct destination **destination)
{
    struct to_files *files = memory_alloc(sizeof *files);

    *files = (struct to_files){{files_step, files_close},  settings, directory, role, spool,
                               spool_mark(spool).position, .fd = -1};
    int error = file_make_directory(directory);
    if (!error && access(directory, W_OK | X_OK) < 0)
        error = log_errno("cannot write in %s", directory);
    if (!error)
        error = settle_file(files);
    if (error)
        free(files);
    else
        *destination = &files->destination;
    return error;
}
