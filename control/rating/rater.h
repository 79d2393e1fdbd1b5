/* Rates records in batches. Each batch is one transaction, which holds the records' ids and their debits. */
#pragma once

#include "cdr/rejects.h"
#include "control/rating/posting.h"

#define RATER_BATCH_MAX 32768

struct rate_settings {
    uint64_t window, event_window, media_window;
    const char *group;
    const char *reject_topic; /* NULL for a file */
};

void rate_settings_init(struct rate_settings *settings);
extern const struct config_field rate_fields[];

struct rate_totals {
    uint64_t outcomes[OUTCOME_COUNT];
    __int128 amount;
};

struct rater;

struct rater *rater_create(const struct rate_settings *settings, const struct pricing *pricing, struct ledger *ledger,
                           struct rejects *rejects);
void rater_free(struct rater *rater);

/* The context is the rater. It commits by itself when a batch is full. */
record_line_fn rater_add;
/* When it returns 0, every record added so far is durably in the ledger or among the rejects. */
int rater_commit(struct rater *rater);
/* Of what is committed. */
const struct rate_totals *rater_totals(const struct rater *rater);

/* Finished files of the records directory are noted, so that each is read once. */
bool rater_has_read(struct rater *rater, const char *name);
int rater_note_read(struct rater *rater, const char *name);
