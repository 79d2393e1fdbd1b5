/*
 * Several workers on one stream of frames, with no thread to read for them. Whichever has nothing to do takes a shift:
 * it reads a batch into memory of its own, and sorts the packets by worker. No frame is copied.
 */
#pragma once

#include "common/memory.h"
#include "dataplane/engine/engine.h"
#include "dataplane/engine/intake.h"

/* Reads some frames into `frames` and puts them through the intake. False at the end. */
typedef bool shift_fn(void *context, struct buffer *frames);

struct shifts *shifts_create(const struct engine_settings *settings, struct engine **engines, size_t count);
/* The context is the shifts. */
intake_output_fn shifts_sort;
/* The caller is the first worker. It returns when all is read. */
void shifts_run(struct shifts *shifts, shift_fn *read, void *context);
/* Passes on what was sorted since, lets each engine finish, and frees the shifts. */
void shifts_finish(struct shifts *shifts, uint64_t clock_us, enum cause cause);
