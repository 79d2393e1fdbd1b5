#include "control/console/books.h"

#include <stdlib.h>

#include "control/ledger/db.h"
#include "control/rating/item.h"

#define RECENT_MAX 50000
#define RECENT_LINE_MAX (8 * KIB)
#define NAMES_MAX 1000
#define ENTRIES_PER_READ 50000

void books_init(struct books *books, struct feed *feed, struct ledger *ledger)
{
    memset(books, 0, sizeof *books);
    books->feed = feed;
    books->ledger = ledger;
    books->recent = memory_alloc(RECENT_MAX * sizeof *books->recent);
    names_init(&books->subscribers, 0);
    totals_init(&books->services);
    totals_init(&books->apps);
}

void books_free(struct books *books)
{
    for (size_t i = 0; i < RECENT_MAX; i++)
        free(books->recent[i].line);
    free(books->recent);
    free(books->pages);
    names_free(&books->subscribers);
    totals_free(&books->services);
    totals_free(&books->apps);
    feed_close(books->feed);
}

static uint32_t turn_to(struct books *books, struct span msisdn)
{
    uint32_t known = books->subscribers.count;
    uint32_t number = names_add(&books->subscribers, msisdn);

    books->pages = memory_grow(books->pages, &books->page_capacity, books->subscribers.count, sizeof *books->pages);
    if (number == known)
        books->pages[number] = (struct page){0};
    return number;
}

static void classify(const struct item *item, uint64_t classes[BYTE_CLASSES])
{
    enum byte_class class = !item->msisdn.len && !item->imsi.len                     ? BYTES_OF_NOBODY
                            : item->mode == MODE_FREE || item->mode == MODE_EXTERNAL ? BYTES_FREE
                            : !item->settled                                         ? BYTES_OFFLINE
                            : item->mode == MODE_VOLUME                              ? BYTES_ONLINE
                                                                                     : BYTES_BY_TIME_OR_EVENT;
    uint64_t uncharged = class == BYTES_ONLINE ? item->uncharged_bytes : 0;

    classes[class] += item->bytes - uncharged;
    classes[BYTES_UNCHARGED] += uncharged;
}

void books_classify(const struct record *record, uint64_t classes[BYTE_CLASSES])
{
    classify(&(struct item){.msisdn = span_of(record->has_bearer ? record->bearer.msisdn : NULL),
                            .imsi = span_of(record->has_bearer ? record->bearer.imsi : NULL),
                            .mode = record->service ? record->service->mode : UNIT_ANY,
                            .settled = record->settled,
                            .bytes = record->bytes[UP] + record->bytes[DOWN],
                            .uncharged_bytes = record_uncharged_bytes(record)},
             classes);
}

void books_add_named(struct totals *totals, struct span name, uint64_t bytes)
{
    if (totals->names.count >= NAMES_MAX && names_find(&totals->names, name) == NAMES_ABSENT)
        name = SPAN("(others)");
    totals_add(totals, name.len ? name : SPAN("(unknown)"), &(struct usage){.bytes = {bytes}});
}

static int take_record(void *context, struct span line, const struct origin *origin UNUSED)
{
    struct books *books = context;
    struct item item;

    if (fields_from_json(&books->fields, line) < 0 || item_read(&item, &books->fields, line) < 0)
        return 0;
    uint32_t subscriber = turn_to(books, item.msisdn);
    if (item.kind == ITEM_DATA) {
        classify(&item, books->all.recorded);
        classify(&item, books->pages[subscriber].recorded);
        books_add_named(&books->services, books->fields.of[FIELD_service], item.bytes);
        books_add_named(&books->apps, item.app, item.bytes);
    }
    if (item.msisdn.len && line.len <= RECENT_LINE_MAX) {
        struct recent_record *recent = &books->recent[books->recent_count++ % RECENT_MAX];

        free(recent->line);
        *recent = (struct recent_record){subscriber, memory_format("%.*s", (int)line.len, line.data)};
    }
    return 0;
}

static void take_entry(struct page *page, struct span note, uint64_t bytes)
{
    static const char *const not_billed[] = {"settled", "free", "external", NULL};

    if (span_equal(note, SPAN("online")))
        page->reported += bytes;
    else if (text_choose(note, not_billed) < 0)
        page->rated += bytes;
}

/* Writers take turns, so no entry ever appears below the last one read. */
static bool read_journal(struct books *books)
{
    struct db *db = ledger_db(books->ledger);
    size_t count = 0;

    ledger_begin(books->ledger, false);
    for (bool more = db_query(db,
                              "SELECT journal.id, msisdn, kind, note, bytes FROM journal JOIN accounts ON accounts.id "
                              "= account WHERE journal.id > ?1 ORDER BY journal.id LIMIT ?2",
                              DB_INT(books->last_entry), DB_INT(ENTRIES_PER_READ));
         more; more = db_next(db), count++) {
        books->last_entry = db_int(db, 0);
        if (!span_equal(db_span(db, 2), SPAN("usage")))
            continue;
        uint32_t subscriber = turn_to(books, db_span(db, 1));
        take_entry(&books->all, db_span(db, 3), db_count(db, 4));
        take_entry(&books->pages[subscriber], db_span(db, 3), db_count(db, 4));
    }
    ledger_commit(books->ledger);
    return count < ENTRIES_PER_READ;
}

bool books_catch_up(struct books *books)
{
    bool has_all_entries = read_journal(books);

    return feed_read(books->feed, take_record, books) && has_all_entries;
}

struct page books_page(const struct books *books, const char *msisdn)
{
    uint32_t number = names_find(&books->subscribers, span_of(msisdn));

    return !*msisdn ? books->all : number == NAMES_ABSENT ? (struct page){0} : books->pages[number];
}

json_t *books_recent(const struct books *books, const char *msisdn, size_t limit)
{
    uint32_t subscriber = names_find(&books->subscribers, span_of(msisdn));
    json_t *list = json_array();

    for (size_t age = 1; age <= min_size(books->recent_count, RECENT_MAX) && json_array_size(list) < limit; age++) {
        const struct recent_record *recent = &books->recent[(books->recent_count - age) % RECENT_MAX];

        if (recent->subscriber == subscriber)
            json_array_append_new(list, json_loads(recent->line, JSON_ALLOW_NUL, NULL));
    }
    return list;
}
