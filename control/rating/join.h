/*
 * Joins calls with the data records of their media, whichever comes first. The first is priced alone and remembered, so
 * media that was charged before its call came is refunded. docs/correlation.md gives the rules.
 */
#pragma once

#include <jansson.h>

#include "control/rating/item.h"
#include "control/rating/window.h"

/* How a data record was paid for, so that some of it can be given back. */
struct payment_made {
    uint64_t bytes; /* that were priced */
    money amount;
    size_t bundle_count;
    struct {
        int64_t id;
        uint64_t bytes;
    } bundles[BUNDLES_MAX];
};

/* A data record that came before its call. */
struct early_media {
    struct item item;
    uint64_t bytes; /* that are the call's */
    struct payment_made payment;
};

struct join {
    struct window *window;
    uint64_t window_us;
    /* Gives back what those bytes cost, and takes that off `media->payment`. */
    void (*refund)(struct join *join, struct early_media *media, const struct item *call);
    struct fields fields;
};

/* Whether a data record could be the media of a call. */
bool join_may_be_media(const struct item *item);
/* Returns how many of its bytes belong to calls that are rated already. */
uint64_t join_take_data(struct join *join, const struct item *item);
/* Keeps a data record for calls that may yet come. */
void join_leave_data(struct join *join, const struct item *item, uint64_t joined, const struct payment_made *payment);
/* After the call has its entry in the journal. */
void join_take_call(struct join *join, const struct item *item, int64_t entry);
void join_sweep(struct join *join);
/* The calls with no media, and what looks like media with no call: {id, type, msisdn, end}. */
json_t *join_list_unmatched(struct ledger *ledger);
/* {calls, media} */
json_t *join_count_unmatched(struct ledger *ledger);
