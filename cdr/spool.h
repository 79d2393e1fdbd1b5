/*
 * Records on disk until they are delivered: numbered segment files of checksummed entries, and a mark that says how
 * far delivery has come. One thread appends and one reads. docs/delivery.md gives the format.
 */
#pragma once

#include "common/memory.h"

#define SPOOL_ENTRY_MAX (4 * MIB)
#define SPOOL_NOTE_SIZE 104

struct spool_position {
    uint64_t segment;
    uint64_t offset;
};

/* All before `position` is delivered. The note is the destination's, and is saved in the same write. */
struct spool_mark {
    struct spool_position position;
    uint8_t note[SPOOL_NOTE_SIZE];
};

struct spool;

/* Takes the directory's lock (-EBUSY, not logged, when another process has it) and repairs a torn tail. */
int spool_open(const char *directory, uint64_t size_max, struct spool **spool);
/* Syncs, and removes the files if everything is delivered. */
void spool_close(struct spool *spool);

/* The appending thread. A failure, -ENOSPC above all, is not logged and leaves the spool as it was. */
int spool_append(struct spool *spool, struct span entry);
int spool_sync(struct spool *spool);

struct spool_position spool_end(const struct spool *spool);
/* Whether, when it was opened, it had an entry beyond this end. */
bool spool_had_grown_past(const struct spool *spool, struct spool_position end);

/* The reading thread. 1 with the entry after `*position`, which moves on; 0 when there is none yet; or an error. */
int spool_read(struct spool *spool, struct spool_position *position, struct buffer *entry);
struct spool_mark spool_mark(const struct spool *spool);
/* Makes the mark durable, then removes the segments before it. */
int spool_set_mark(struct spool *spool, const struct spool_mark *mark);

/* Any thread. */
uint64_t spool_backlog(struct spool *spool); /* bytes */
bool spool_is_delivered(struct spool *spool);
