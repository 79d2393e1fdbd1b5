#include "cdr/sink.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"

struct file_sink {
    struct sink sink;
    const char *name;
    int fd;
    int error;
};

/* Reports the first failure only, and keeps trying. */
static int file_sink_write(struct sink *sink, struct span lines)
{
    struct file_sink *file = (struct file_sink *)sink;
    int error = file_write(file->fd, lines);

    if (error && !file->error)
        file->error = log_fail(error, "cannot write %s: %s; %s", file->name, strerror(-error), log_advice(-error));
    return error;
}

static int file_sink_close(struct sink *sink)
{
    struct file_sink *file = (struct file_sink *)sink;
    int error = close(file->fd) < 0 ? log_errno("cannot write %s", file->name) : file->error;

    free(file);
    return error;
}

static void file_sink_tell(struct sink *sink, struct sink_place *place)
{
    struct stat status = {0};

    fstat(((struct file_sink *)sink)->fd, &status);
    place->file = status.st_ino;
    place->offset = (uint64_t)status.st_size;
}

static bool file_sink_holds(struct sink *sink, const struct sink_place *place)
{
    struct file_sink *file = (struct file_sink *)sink;
    struct sink_place now;

    file_sink_tell(sink, &now);
    if (now.file != place->file || now.offset <= place->offset)
        return false;
    if (now.offset < place->offset + place->len && ftruncate(file->fd, (off_t)place->offset) < 0)
        log_errno("cannot cut an unfinished write off %s", file->name);
    return now.offset >= place->offset + place->len;
}

int sink_open_file(const char *path, bool append, struct sink **sink)
{
    bool is_stdout = !strcmp(path, "-");
    int fd = append && !is_stdout ? file_open_append(path) : file_open_output(path);

    if (fd < 0)
        return fd;
    struct file_sink *file = memory_alloc(sizeof *file);
    *file = (struct file_sink){{file_sink_write, file_sink_close, file_sink_tell, file_sink_holds},
                               is_stdout ? "standard output" : path,
                               fd,
                               0};
    *sink = &file->sink;
    return 0;
}
