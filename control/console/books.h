/* What the console has read of the records and the journal, added up for each subscriber and for all. */
#pragma once

#include "cdr/feed.h"
#include "cdr/fields.h"
#include "cdr/record.h"
#include "cdr/totals.h"
#include "control/ledger/ledger.h"

/* How a byte is paid for. */
enum byte_class {
    BYTES_OF_NOBODY,
    BYTES_FREE,
    BYTES_BY_TIME_OR_EVENT, /* this and the next two are under credit control */
    BYTES_UNCHARGED,
    BYTES_ONLINE,
    BYTES_OFFLINE,
    BYTE_CLASSES,
};

struct page {
    uint64_t recorded[BYTE_CLASSES];
    uint64_t reported, rated; /* by the journal */
};

struct recent_record {
    uint32_t subscriber;
    char *line;
};

struct books {
    struct feed *feed;
    struct ledger *ledger;
    int64_t last_entry;
    struct page all;
    struct names subscribers;
    struct page *pages;
    size_t page_capacity;
    struct totals services, apps;
    struct recent_record *recent; /* a ring */
    size_t recent_count;
    struct fields fields;
};

/* They take over the feed. */
void books_init(struct books *books, struct feed *feed, struct ledger *ledger);
void books_free(struct books *books);
/* Reads some of what is new. True when there is no more for now. */
bool books_catch_up(struct books *books);

/* An empty MSISDN stands for all. */
struct page books_page(const struct books *books, const char *msisdn);
/* Those of the latest records that are this subscriber's, the newest first. */
json_t *books_recent(const struct books *books, const char *msisdn, size_t limit);

/* Adds a flow that is still open, as if it were recorded. */
void books_classify(const struct record *record, uint64_t classes[BYTE_CLASSES]);
/* Adds to a bounded list. An empty name is "(unknown)". */
void books_add_named(struct totals *totals, struct span name, uint64_t bytes);
