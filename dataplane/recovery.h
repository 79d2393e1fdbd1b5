/* The file in which inline's vaults outlive it. docs/recovery.md gives its place and format. */
#pragma once

#include "cdr/writer.h"
#include "dataplane/engine/engine.h"

struct recovery;

struct recovery_options {
    const char *owner;     /* the state directory, or else the file of records; the file is named after it */
    const char *directory; /* NULL to choose one */
    const struct engine_settings *settings;
};

/* If the last run has left usage, writes it to the sink. `credit` may be NULL. */
int recovery_restore(const struct recovery_options *options, struct sink *sink, struct credit_table *credit);

/* NULL, after a warning, when there is nowhere to put it. */
struct recovery *recovery_create(const struct recovery_options *options, size_t workers, size_t ring_size);
struct vault *recovery_vault(const struct recovery *recovery, size_t worker);
struct writer_checkpoint *recovery_checkpoint(const struct recovery *recovery);
/* Before any engine uses new rules. */
void recovery_note_services(struct recovery *recovery);
/* Call it often, from a thread that forwards nothing. */
void recovery_tend(struct recovery *recovery);
int recovery_fd(const struct recovery *recovery);
/* Once all is in the sink. It removes the file. */
void recovery_close(struct recovery *recovery);

/* Leaves it for recovery_restore(), as a crash does. */
void recovery_abandon(struct recovery *recovery);

/* Shows what a running inline has open, through the engine `helper`. False when it has no such file. */
bool recovery_peek(const struct recovery_options *options, struct engine *helper,
                   void (*visit)(void *context, const struct record *record), void *context);
