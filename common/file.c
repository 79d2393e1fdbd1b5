#include "common/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"

#define READ_STEP (256 * KIB)

int file_open_input(const char *path)
{
    int fd = strcmp(path, "-") != 0 ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    return fd < 0 ? log_errno("cannot read %s", path) : fd;
}

const char *file_input_name(const char *path)
{
    return strcmp(path, "-") != 0 ? path : "standard input";
}

int file_open_append(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
    return fd < 0 ? log_errno("cannot write %s", path) : fd;
}

int file_open_output(const char *path)
{
    int fd = strcmp(path, "-") != 0 ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666) : dup(STDOUT_FILENO);
    return fd < 0 ? log_errno("cannot write %s", path) : fd;
}

ssize_t file_read(int fd, void *out, size_t len)
{
    ssize_t got = TEMP_FAILURE_RETRY(read(fd, out, len));
    return got < 0 ? -errno : got;
}

int file_read_all(const char *path, size_t size_max, struct buffer *contents)
{
    int fd = file_open_input(path);
    ssize_t got = 0;

    if (fd < 0)
        return fd;
    while (contents->len <= size_max && (got = file_read(fd, buffer_reserve(contents, READ_STEP), READ_STEP)) > 0)
        contents->len += (size_t)got;
    close(fd);
    if (got < 0)
        return log_fail((int)got, "cannot read %s: %s; %s", path, strerror((int)-got), log_advice((int)-got));
    if (contents->len > size_max)
        return log_fail(-EFBIG, "%s is larger than the limit of %zu MiB; check that it is the right file", path,
                        size_max / MIB);
    return 0;
}

int file_write(int fd, struct span bytes)
{
    while (bytes.len) {
        ssize_t written = TEMP_FAILURE_RETRY(write(fd, bytes.data, bytes.len));
        if (written < 0)
            return -errno;
        bytes = span_after(bytes, (size_t)written);
    }
    return 0;
}

int file_make_directory(const char *path)
{
    char *partial = memory_format("%s/", path);
    int error = 0;

    for (char *slash = strchr(partial + 1, '/'); slash && !error; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(partial, 0700) < 0 && errno != EEXIST)
            error = log_errno("cannot create the directory %s", partial);
        *slash = '/';
    }
    free(partial);
    return error;
}

int file_sync_directory(const char *path)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int error = fsync(fd) < 0 ? -errno : 0;
    close(fd);
    return error;
}

bool file_is_same(const char *a, const char *b)
{
    struct stat first;
    struct stat second;
    return !stat(a, &first) && !stat(b, &second) && S_ISREG(first.st_mode) && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}
