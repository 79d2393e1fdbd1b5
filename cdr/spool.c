#include "cdr/spool.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/spool_format.h"
#include "common/file.h"
#include "common/log.h"
#include "common/number.h"

#define SEGMENT_SIZE (64 * MIB)
#define NUMBER_DIGITS 16
#define SUFFIX ".spool"

struct path {
    char text[PATH_MAX];
};

struct spool {
    char *directory;
    uint64_t size_max;
    _Atomic uint64_t size;
    int mark_fd; /* it also holds the lock */
    uint64_t generation;

    pthread_mutex_t mutex;     /* guards the next two, against the thread that does not own them */
    struct spool_position end; /* the appender's; an offset of 0 means that this segment has no file yet */
    struct spool_mark mark;    /* the reader's */

    struct spool_position found_end; /* after the last entry that was there at the start */
    int append_fd;
    bool unsynced;
    int read_fd;
    uint64_t read_segment;
    uint64_t oldest_segment;
};

static struct path segment_path(const struct spool *spool, uint64_t segment, const char *suffix)
{
    struct path path;
    snprintf(path.text, sizeof path.text, "%s/%016" PRIx64 "%s", spool->directory, segment, suffix);
    return path;
}

static uint64_t size_of(const char *path)
{
    struct stat status;
    return stat(path, &status) < 0 ? 0 : (uint64_t)status.st_size;
}

static void close_fd(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

static void set_end(struct spool *spool, struct spool_position end)
{
    pthread_mutex_lock(&spool->mutex);
    spool->end = end;
    pthread_mutex_unlock(&spool->mutex);
}

/* Cuts off what follows the last good entry: the part of a write that a crash let through. */
static int repair_tail(struct spool *spool, uint64_t segment)
{
    struct path path = segment_path(spool, segment, SUFFIX);
    struct buffer entry = {0};
    uint64_t size = size_of(path.text);
    uint64_t end = min_u64(SEGMENT_HEADER.len, size);
    int fd = open(path.text, O_RDWR | O_CLOEXEC);

    if (fd < 0)
        return log_errno("cannot open %s", path.text);
    int error = spool_check_version(fd, path.text);
    int found = 0;
    for (uint64_t at = end; !error && (found = spool_entry_find(fd, &at, &entry)) > 0; at = end)
        end = at + ENTRY_HEADER_LEN + entry.len;
    if (end > SEGMENT_HEADER.len)
        spool->found_end = (struct spool_position){segment, end};
    if (found < 0 || (!error && end < size && ftruncate(fd, (off_t)end) < 0)) {
        error = log_errno("cannot repair %s", path.text);
    } else if (!error && end < size) {
        log_warning("%s: removed %" PRIu64 " bytes of an entry that was being written when the process stopped",
                    path.text, size - end);
        spool->size -= size - end;
    }
    buffer_free(&entry);
    close(fd);
    return error;
}

static int survey(struct spool *spool)
{
    DIR *directory = opendir(spool->directory);
    uint64_t newest = 0;

    if (!directory)
        return log_errno("cannot read %s", spool->directory);
    spool->oldest_segment = UINT64_MAX;
    for (const struct dirent *file; (file = readdir(directory));) {
        struct span name = span_of(file->d_name);
        uint64_t segment;
        if (!span_equal(span_after(name, NUMBER_DIGITS), SPAN(SUFFIX)) ||
            number_parse_hex(span_head(name, NUMBER_DIGITS), INT64_MAX, &segment) < 0)
            continue;
        newest = max_u64(newest, segment);
        spool->oldest_segment = min_u64(spool->oldest_segment, segment);
        spool->size += size_of(segment_path(spool, segment, SUFFIX).text);
    }
    closedir(directory);

    /* Always a new segment: after a power cut the mark may lie beyond the end of the last. */
    struct spool_position *mark = &spool->mark.position;
    spool->end.segment = max_u64(newest + 1, mark->segment + (mark->offset != 0));
    spool->oldest_segment = min_u64(spool->oldest_segment, spool->end.segment);
    if (mark->segment < spool->oldest_segment)
        *mark = (struct spool_position){spool->oldest_segment, 0};
    return newest ? repair_tail(spool, newest) : 0;
}

static int take_over(struct spool *spool)
{
    char *path = memory_format("%s/mark", spool->directory);
    int error = file_make_directory(spool->directory);

    if (!error && (spool->mark_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600)) < 0)
        error = log_errno("cannot open %s", path);
    if (!error && flock(spool->mark_fd, LOCK_EX | LOCK_NB) < 0)
        error = errno == EWOULDBLOCK ? -EBUSY : log_errno("cannot lock %s", path);
    if (!error)
        error = spool_mark_load(spool->mark_fd, path, &spool->mark, &spool->generation);
    if (!error)
        error = survey(spool);
    /* Writing the mark now claims its disk space, so that a full disk cannot stop delivery later. */
    if (!error)
        error = spool_set_mark(spool, &spool->mark);
    free(path);
    return error;
}

static void release(struct spool *spool)
{
    close_fd(&spool->append_fd);
    close_fd(&spool->read_fd);
    close_fd(&spool->mark_fd);
    free(spool->directory);
    free(spool);
}

int spool_open(const char *directory, uint64_t size_max, struct spool **opened)
{
    struct spool *spool = memory_alloc(sizeof *spool);

    *spool = (struct spool){.directory = memory_format("%s", directory),
                            .size_max = size_max ? size_max : UINT64_MAX,
                            .mark_fd = -1,
                            .append_fd = -1,
                            .read_fd = -1,
                            .mutex = PTHREAD_MUTEX_INITIALIZER};
    int error = take_over(spool);
    if (error)
        release(spool);
    else
        *opened = spool;
    return error;
}

void spool_close(struct spool *spool)
{
    struct spool_mark mark = spool->mark;

    if (spool_is_delivered(spool)) {
        mark.position = (struct spool_position){spool->end.segment + (spool->end.offset != 0), 0};
        spool_set_mark(spool, &mark);
    } else if (spool_sync(spool) < 0) {
        log_errno("cannot sync %s", spool->directory);
    }
    release(spool);
}

struct spool_position spool_end(const struct spool *spool)
{
    return spool->end;
}

bool spool_had_grown_past(const struct spool *spool, struct spool_position end)
{
    return spool->found_end.segment == end.segment ? spool->found_end.offset > end.offset
                                                   : spool->found_end.segment > end.segment;
}

uint64_t spool_backlog(struct spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    uint64_t delivered = spool->mark.position.offset;
    pthread_mutex_unlock(&spool->mutex);
    uint64_t size = spool->size;
    return size - min_u64(size, delivered);
}

int spool_sync(struct spool *spool)
{
    if (!spool->unsynced)
        return 0;
    spool->unsynced = false;
    return fdatasync(spool->append_fd) < 0 ? -errno : file_sync_directory(spool->directory);
}

/* Only a sealed segment can be removed, which is how a full spool gets its room back. */
static int seal(struct spool *spool)
{
    if (!spool->end.offset)
        return 0;
    int error = spool_sync(spool);
    close_fd(&spool->append_fd);
    set_end(spool, (struct spool_position){spool->end.segment + 1, 0});
    return error;
}

static int write_entry(struct spool *spool, struct span entry, uint64_t *written)
{
    uint8_t headers[8 + ENTRY_HEADER_LEN];
    uint8_t *entry_header = span_put(headers, spool->end.offset ? SPAN_NONE : SEGMENT_HEADER);
    struct span lead = {headers, (size_t)(entry_header - headers) + ENTRY_HEADER_LEN};

    spool_entry_header(entry, entry_header);
    *written = lead.len + entry.len;
    if (spool->size && spool->size + *written > spool->size_max)
        return -ENOSPC;
    if (spool->append_fd < 0 &&
        (spool->append_fd = open(segment_path(spool, spool->end.segment, SUFFIX).text,
                                 O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0600)) < 0)
        return -errno;
    int error = file_write(spool->append_fd, lead);
    return error ? error : file_write(spool->append_fd, entry);
}

int spool_append(struct spool *spool, struct span entry)
{
    uint64_t written;
    int error = spool->end.offset >= min_u64(SEGMENT_SIZE, spool->size_max / 4) ? seal(spool) : 0;

    if (!error)
        error = write_entry(spool, entry, &written);
    if (error) {
        if (spool->append_fd >= 0 && ftruncate(spool->append_fd, (off_t)spool->end.offset) < 0)
            log_errno("cannot trim %s", segment_path(spool, spool->end.segment, SUFFIX).text);
        seal(spool);
        close_fd(&spool->append_fd);
        return error;
    }
    spool->unsynced = true;
    spool->size += written;
    set_end(spool, (struct spool_position){spool->end.segment, spool->end.offset + written});
    return 0;
}

/* 1 when it is open, 0 when there is no such file. */
static int open_for_reading(struct spool *spool, uint64_t segment)
{
    struct path path = segment_path(spool, segment, SUFFIX);

    if (spool->read_fd >= 0 && spool->read_segment == segment)
        return 1;
    close_fd(&spool->read_fd);
    if ((spool->read_fd = open(path.text, O_RDONLY | O_CLOEXEC)) < 0)
        return errno == ENOENT ? 0 : log_errno("cannot read %s", path.text);
    spool->read_segment = segment;
    int error = spool_check_version(spool->read_fd, path.text);
    if (error)
        close_fd(&spool->read_fd);
    return error ? error : 1;
}

static void report_damage(const struct spool *spool, struct spool_position from, uint64_t to)
{
    struct path path = segment_path(spool, from.segment, SUFFIX);
    struct path kept = segment_path(spool, from.segment, ".damaged");

    if (link(path.text, kept.text) < 0 && errno != EEXIST)
        log_errno("cannot keep a copy as %s", kept.text);
    log_error("ALARM: bytes %" PRIu64 " to %" PRIu64
              " of %s fail their checksum and were not delivered; the file is kept as %s",
              from.offset, to, path.text, kept.text);
}

/* The next good entry that starts before `limit`. When there is none, the position moves to the limit. */
static int read_in_segment(struct spool *spool, struct spool_position *position, uint64_t limit, struct buffer *entry)
{
    uint64_t at = position->offset = max_u64(position->offset, SEGMENT_HEADER.len);

    if (at >= limit)
        return 0;
    int found = open_for_reading(spool, position->segment);
    if (found < 0)
        return found;
    if (found && (found = spool_entry_find(spool->read_fd, &at, entry)) < 0)
        return log_errno("cannot read %s", segment_path(spool, position->segment, SUFFIX).text);
    found = found && at < limit;
    if (!found || at > position->offset)
        report_damage(spool, *position, found ? at : limit);
    position->offset = found ? at + ENTRY_HEADER_LEN + entry->len : limit;
    return found;
}

int spool_read(struct spool *spool, struct spool_position *position, struct buffer *entry)
{
    pthread_mutex_lock(&spool->mutex);
    struct spool_position end = spool->end;
    pthread_mutex_unlock(&spool->mutex);

    for (; position->segment < end.segment; *position = (struct spool_position){position->segment + 1, 0}) {
        int found =
            read_in_segment(spool, position, size_of(segment_path(spool, position->segment, SUFFIX).text), entry);
        if (found)
            return found;
    }
    return end.offset ? read_in_segment(spool, position, end.offset, entry) : 0;
}

struct spool_mark spool_mark(const struct spool *spool)
{
    return spool->mark;
}

int spool_set_mark(struct spool *spool, const struct spool_mark *mark)
{
    int error = spool_mark_store(spool->mark_fd, mark, spool->generation + 1);

    if (error)
        return log_fail(error, "cannot write %s/mark: %s; %s", spool->directory, strerror(-error), log_advice(-error));
    spool->generation++;
    pthread_mutex_lock(&spool->mutex);
    spool->mark = *mark;
    pthread_mutex_unlock(&spool->mutex);
    for (; spool->oldest_segment < mark->position.segment; spool->oldest_segment++) {
        struct path path = segment_path(spool, spool->oldest_segment, SUFFIX);
        if (spool->read_segment == spool->oldest_segment)
            close_fd(&spool->read_fd);
        spool->size -= min_u64(size_of(path.text), spool->size);
        unlink(path.text);
    }
    return 0;
}

bool spool_is_delivered(struct spool *spool)
{
    pthread_mutex_lock(&spool->mutex);
    bool delivered =
        spool->mark.position.segment == spool->end.segment && spool->mark.position.offset >= spool->end.offset;
    pthread_mutex_unlock(&spool->mutex);
    return delivered;
}
