/* A record in words, for `tollgate trace`. */
#pragma once

#include "cdr/record.h"
#include "common/memory.h"

/* Appends which flow it is, and which rule that matches. */
void record_describe_match(const struct record *record, struct buffer *out);
/* Tells those who follow its subscriber. */
void record_trace(const struct record *record);
