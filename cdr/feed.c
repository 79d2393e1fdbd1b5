#include "cdr/feed.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/consumer.h"
#include "common/hash.h"
#include "common/names.h"

#define PIECE_SIZE (8 * MIB)
#define MESSAGES_PER_READ 20000
#define READ_TO_THE_END UINT64_MAX

struct feed {
    struct consumer *consumer; /* NULL for files */
    char *directory;
    struct names files;
    uint64_t *offsets; /* by the file's number */
    size_t capacity;
    struct buffer piece;
};

struct feed *feed_open(const struct records_settings *settings, const char *state_dir)
{
    struct feed *feed = memory_alloc(sizeof *feed);
    /* A group of its own, which commits nothing, so the raters lose no partition to it. */
    char *group = memory_format("tollgate-console-%016" PRIx64, hash_random());
    int error = settings->kafka.brokers ? consumer_open(&settings->kafka, group, NULL, &feed->consumer) : 0;

    free(group);
    feed->directory = records_directory(settings, state_dir);
    names_init(&feed->files, 0);
    if (error)
        feed_close(feed);
    return error ? NULL : feed;
}

void feed_close(struct feed *feed)
{
    if (feed->consumer)
        consumer_close(feed->consumer);
    names_free(&feed->files);
    buffer_free(&feed->piece);
    free(feed->offsets);
    free(feed->directory);
    free(feed);
}

/* A file that was compressed after it was read is still the same file. */
static uint64_t *offset_in(struct feed *feed, const char *path)
{
    struct span name = span_of(strrchr(path, '/') + 1);
    const char *suffix = strstr((const char *)name.data, ".jsonl");
    uint32_t known = feed->files.count;

    suffix = suffix ? suffix : strstr((const char *)name.data, ".csv");
    uint32_t number = names_add(&feed->files, span_head(name, (size_t)(suffix - (const char *)name.data)));
    feed->offsets = memory_grow(feed->offsets, &feed->capacity, feed->files.count, sizeof *feed->offsets);
    if (number == known)
        feed->offsets[number] = 0;
    return &feed->offsets[number];
}

/* Returns how many bytes it read. */
static size_t read_piece(struct feed *feed, const char *path, uint64_t *offset, record_line_fn *on_line, void *context)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t got = fd < 0 ? 0 : pread(fd, buffer_reserve(&feed->piece, PIECE_SIZE), PIECE_SIZE, (off_t)*offset);
    struct span rest = {feed->piece.data, got > 0 ? (size_t)got : 0};
    size_t len = rest.len;

    if (fd >= 0)
        close(fd);
    while (span_find(rest, '\n') < rest.len)
        on_line(context, span_cut(&rest, '\n'), &(struct origin){path, -1, 0});
    *offset += rest.len == PIECE_SIZE ? len : len - rest.len;
    return len;
}

/* Only plain JSON Lines can be followed as they grow. Another file is read once delivery has made it read-only. */
static size_t read_file(struct feed *feed, const char *path, record_line_fn *on_line, void *context)
{
    uint64_t *offset = offset_in(feed, path);
    struct stat status;

    if (*offset == READ_TO_THE_END || stat(path, &status) < 0)
        return 0;
    bool is_finished = !(status.st_mode & S_IWUSR);
    if (!strcmp(strrchr(path, '.'), ".jsonl")) {
        if (is_finished && *offset == (uint64_t)status.st_size)
            *offset = READ_TO_THE_END;
        return *offset < (uint64_t)status.st_size ? read_piece(feed, path, offset, on_line, context) : 0;
    }
    if (!is_finished || *offset)
        return 0;
    *offset = READ_TO_THE_END;
    reader_read_file(path, on_line, context);
    return (size_t)status.st_size;
}

bool feed_read(struct feed *feed, record_line_fn *on_line, void *context)
{
    struct string_list files = {0};
    size_t taken = 0;

    if (feed->consumer)
        return consumer_read(feed->consumer, MESSAGES_PER_READ, on_line, context) < MESSAGES_PER_READ;
    if (!access(feed->directory, R_OK))
        reader_list(&feed->directory, 1, &files);
    for (size_t i = 0; i < files.count && taken < PIECE_SIZE; i++)
        taken += read_file(feed, files.items[i], on_line, context);
    reader_free_list(&files);
    return taken < PIECE_SIZE;
}
