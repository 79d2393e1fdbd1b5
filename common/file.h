/* Files and directories. `-` is standard input or output. Failures are logged with the path unless said otherwise. */
#pragma once

#include <sys/types.h>

#include "common/memory.h"

/* The path, or "standard input". */
const char *file_input_name(const char *path);
/* These return a descriptor of the caller's own. */
int file_open_input(const char *path);
int file_open_append(const char *path);
int file_open_output(const char *path);

int file_read_all(const char *path, size_t size_max, struct buffer *contents);
/* These two retry after a signal, and log nothing. */
ssize_t file_read(int fd, void *out, size_t len);
int file_write(int fd, struct span bytes);

/* Creates a directory and its parents, private to the user. */
int file_make_directory(const char *path);
/* Makes the creation, renaming or removal of its entries durable. Logs nothing. */
int file_sync_directory(const char *path);
bool file_is_same(const char *a, const char *b);
