/* The bytes of a spool's files. Numbers are little-endian. */
#pragma once

#include "cdr/spool.h"

#define SPOOL_VERSION 1
#define SEGMENT_HEADER SPAN("TGSPOOL\x01")
#define ENTRY_HEADER_LEN 12

void spool_entry_header(struct span entry, uint8_t header[ENTRY_HEADER_LEN]);
/* Reads the entry at `offset`: 1 if it is whole and its checksum holds, 0 if not, or a negative errno. */
int spool_entry_read(int fd, uint64_t offset, struct buffer *entry);
/* Like spool_entry_read() for the first good entry at or after `*offset`, which moves to it. */
int spool_entry_find(int fd, uint64_t *offset, struct buffer *entry);
/* Fails, with a message, for a segment that a newer release wrote. */
int spool_check_version(int fd, const char *path);

/* The mark file has two slots that are written in turn, so that a torn write leaves the other. */
int spool_mark_load(int fd, const char *path, struct spool_mark *mark, uint64_t *generation);
int spool_mark_store(int fd, const struct spool_mark *mark, uint64_t generation);
