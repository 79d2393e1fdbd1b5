/* Where a spool's entries go. One thread drives it. */
#pragma once

#include "cdr/settings.h"
#include "cdr/spool.h"

struct destination {
    /* Moves what it can and advances the spool's mark. 1 after progress, 0 when idle, or a logged error. */
    int (*step)(struct destination *destination);
    /* Frees it. What was not marked is sent again by the next one, which is also how errors are retried. */
    void (*close)(struct destination *destination);
};

/* Rotating files in `directory`, named after `role`. Each record appears in them once, through any crash. */
int destination_open_files(const struct records_settings *settings, const char *directory, const char *role,
                           struct spool *spool, struct destination **destination);
/* Each record arrives at least once. */
int destination_open_kafka(const struct kafka_settings *settings, struct spool *spool,
                           struct destination **destination);
