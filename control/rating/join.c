#include "control/rating/join.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/codec.h"
#include "common/json.h"
#include "common/number.h"
#include "control/ledger/db.h"

#define FIRST_MEDIA_PORT 1024
/* For clocks that differ, and media that is on its way when the call ends. */
#define SLACK_US (3 * SECOND_US)
/* Both directions, in bytes a second for each kbit/s, and a twentieth more for RTCP. */
#define BYTES_PER_KBIT (2 * 125 * 21 / 20)
#define STRETCHES_MAX 64
#define SWEEPS_PER_WINDOW 8
/* In place of an address or a port that the call's record does not give. */
#define ANY "*"

struct bearer_name {
    char text[ADDRESS_TEXT_MAX + NUMBER_TEXT_MAX + 2];
};

/* One media line of a call, for a time. Each end is ADDRESS PORT RTCP-PORT. */
struct stretch {
    int64_t id, entry;
    char ends[2][ADDRESS_TEXT_MAX + 16];
    uint64_t start_us, end_us, bytes_left;
};

/* The same address can be written in several ways. */
static struct address_text spelled(struct span text)
{
    struct address address;

    return address_parse(text, &address) ? (struct address_text){ANY} : address_text(&address);
}

static struct bearer_name bearer_name(struct span gateway, struct span charging_id)
{
    struct bearer_name name;

    snprintf(name.text, sizeof name.text, "%s %.*s", spelled(gateway).text,
             (int)min_size(charging_id.len, NUMBER_TEXT_MAX), charging_id.data);
    return name;
}

static uint64_t window_start_of(const struct join *join)
{
    return join->window->newest_us - min_u64(join->window_us, join->window->newest_us);
}

static bool looks_like_media(const struct item *item)
{
    return item->is_call_media || span_starts(item->app, SPAN("RTP")) || span_starts(item->app, SPAN("RTCP"));
}

bool join_may_be_media(const struct item *item)
{
    uint64_t port;

    for (size_t end = 0; end < 2 && item->is_udp; end++)
        if (number_parse(item->ports[end], UINT16_MAX, &port) < 0 || port < FIRST_MEDIA_PORT)
            return false;
    return item->is_udp && item->kind == ITEM_DATA && !item->settled && item->charging_id.len && item->ggsn_address.len;
}

static bool has_end(const char *text, const struct item *item, size_t end, bool *is_named)
{
    struct span rest = span_of(text);
    struct span address = span_cut(&rest, ' ');
    struct span port = span_cut(&rest, ' ');

    *is_named |= !span_equal(port, SPAN(ANY));
    return (span_equal(address, SPAN(ANY)) || span_equal(address, span_of(spelled(item->addresses[end]).text))) &&
           (span_equal(port, SPAN(ANY)) || span_equal(port, item->ports[end]) || span_equal(rest, item->ports[end]));
}

/* A record's bytes are taken to be spread evenly over its time. */
static uint64_t share_of(const struct stretch *stretch, const struct item *item, uint64_t unjoined)
{
    uint64_t from_us = max_u64(item->start_us, stretch->start_us - min_u64(SLACK_US, stretch->start_us));
    uint64_t until_us = min_u64(item->end_us, stretch->end_us + SLACK_US);
    bool is_named = false;

    if (from_us > until_us || !has_end(stretch->ends[0], item, 0, &is_named) ||
        !has_end(stretch->ends[1], item, 1, &is_named) || !(is_named || looks_like_media(item)))
        return 0;
    uint64_t share =
        (uint64_t)((unsigned __int128)item->bytes * (until_us - from_us + 1) / (item->end_us - item->start_us + 1));
    /* Inline has held marked media to the bandwidth already. */
    return min_u64(min_u64(share, unjoined), item->is_call_media ? UINT64_MAX : stretch->bytes_left);
}

static void note_unmatched(struct db *db, const struct item *item)
{
    db_query(db, "INSERT INTO unmatched VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING", DB_SPAN(item->id),
             DB_STRING(item->kind == ITEM_CALL ? "call" : "data"), DB_SPAN(item->msisdn), DB_INT(item->end_us));
}

static void carry(struct db *db, struct stretch *stretch, uint64_t bytes)
{
    stretch->bytes_left -= min_u64(bytes, stretch->bytes_left);
    db_query(db, "UPDATE call_media SET bytes_left = ?2 WHERE id = ?1", DB_INT(stretch->id),
             DB_INT(stretch->bytes_left));
    db_query(db, "INSERT INTO carried VALUES (?1, ?2) ON CONFLICT (entry) DO UPDATE SET bytes = carried.bytes + ?2",
             DB_INT(stretch->entry), DB_INT(bytes));
    db_query(db, "DELETE FROM unmatched WHERE id = (SELECT reference FROM journal WHERE id = ?1)",
             DB_INT(stretch->entry));
}

uint64_t join_take_data(struct join *join, const struct item *item)
{
    struct db *db = ledger_db(join->window->ledger);
    struct bearer_name name = bearer_name(item->ggsn_address, item->charging_id);
    struct stretch stretches[STRETCHES_MAX];
    size_t count = 0;
    uint64_t joined = 0;

    for (bool more =
             db_query(db,
                      "SELECT id, entry, subscriber, server, starts, ends, bytes_left FROM call_media"
                      " WHERE bearer = ?1 AND ends >= ?2 AND starts <= ?3 ORDER BY starts",
                      DB_STRING(name.text),
                      DB_INT(max_u64(window_start_of(join), item->start_us - min_u64(SLACK_US, item->start_us))),
                      DB_INT(item->end_us + SLACK_US));
         more && count < STRETCHES_MAX; more = db_next(db)) {
        struct stretch *stretch = &stretches[count++];

        *stretch = (struct stretch){db_int(db, 0), db_int(db, 1), .start_us = db_count(db, 4), db_count(db, 5),
                                    db_count(db, 6)};
        for (int end = 0; end < 2; end++)
            span_to_string(db_span(db, 2 + end), stretch->ends[end], sizeof stretch->ends[end]);
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t share = share_of(&stretches[i], item, item->bytes - joined);

        if (share)
            carry(db, &stretches[i], share);
        joined += share;
    }
    return joined;
}

static void code_payment(struct codec *codec, struct payment_made *payment)
{
    CODE(codec, payment->bytes);
    CODE(codec, payment->amount);
    CODE_UP_TO(codec, payment->bundle_count, BUNDLES_MAX);
    for (size_t i = 0; i < payment->bundle_count; i++) {
        CODE(codec, payment->bundles[i].id);
        CODE(codec, payment->bundles[i].bytes);
    }
}

static void keep_data(struct db *db, const struct item *item, uint64_t joined, struct payment_made payment)
{
    struct bearer_name name = bearer_name(item->ggsn_address, item->charging_id);
    struct buffer coded = {0};

    code_payment(&(struct codec){.out = &coded}, &payment);
    db_query(db,
             "INSERT INTO early_media VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (bearer, id) DO UPDATE SET "
             "joined = ?5, payment = ?6",
             DB_STRING(name.text), DB_SPAN(item->id), DB_INT(item->start_us), DB_INT(item->end_us), DB_INT(joined),
             DB_BYTES(buffer_span(&coded)), DB_BYTES(item->line));
    buffer_free(&coded);
}

void join_leave_data(struct join *join, const struct item *item, uint64_t joined, const struct payment_made *payment)
{
    struct db *db = ledger_db(join->window->ledger);

    if (joined < item->bytes)
        keep_data(db, item, joined, *payment);
    if (!joined && looks_like_media(item))
        note_unmatched(db, item);
}

/* One at a time, in the order of their ids, since a refund uses the database too. */
static void find_early_media(struct join *join, struct stretch *stretch, const char *bearer, const struct item *call)
{
    struct db *db = ledger_db(join->window->ledger);
    char after[REFERENCE_MAX + 1] = "";
    struct buffer line = {0};

    while (db_query(db,
                    "SELECT id, joined, payment, record FROM early_media WHERE bearer = ?1 AND id > ?2 AND ends >= ?3 "
                    "AND starts <= ?4"
                    " ORDER BY id LIMIT 1",
                    DB_STRING(bearer), DB_STRING(after),
                    DB_INT(max_u64(window_start_of(join), stretch->start_us - min_u64(SLACK_US, stretch->start_us))),
                    DB_INT(stretch->end_us + SLACK_US))) {
        struct early_media media = {0};
        uint64_t joined = db_count(db, 1);

        code_payment(&(struct codec){.in.rest = db_span(db, 2)}, &media.payment);
        line.len = 0;
        buffer_append(&line, db_span(db, 3));
        span_to_string(db_span(db, 0), after, sizeof after);
        if (fields_from_json(&join->fields, buffer_span(&line)) < 0 ||
            item_read(&media.item, &join->fields, buffer_span(&line)) < 0 ||
            !(media.bytes = share_of(stretch, &media.item, media.item.bytes - joined)))
            continue;
        carry(db, stretch, media.bytes);
        join->refund(join, &media, call);
        keep_data(db, &media.item, joined + media.bytes, media.payment);
        db_query(db, "DELETE FROM unmatched WHERE id = ?1", DB_SPAN(media.item.id));
    }
    buffer_free(&line);
}

static void describe_end(const json_t *media, size_t end, char *out, size_t size)
{
    static const char *const keys[2][3] = {{"subscriber_ip", "subscriber_port", "subscriber_rtcp_port"},
                                           {"server_ip", "server_port", "server_rtcp_port"}};
    struct address_text address = spelled(span_of(json_get_text(media, keys[end][0])));
    uint16_t port = (uint16_t)json_get_count(media, keys[end][1]);
    uint16_t rtcp_port = (uint16_t)json_get_count(media, keys[end][2]);

    if (port)
        snprintf(out, size, "%s %u %u", address.text, port, rtcp_port ? rtcp_port : port + 1u);
    else
        snprintf(out, size, "%s " ANY, address.text);
}

/* What `media` leaves out is not narrowed by. */
static void take_stretch(struct join *join, const struct item *call, int64_t entry, const char *bearer,
                         const json_t *media)
{
    struct db *db = ledger_db(join->window->ledger);
    struct stretch stretch = {
        .entry = entry, .start_us = call->start_us, .end_us = call->end_us, .bytes_left = UNITS_MAX};
    uint64_t time_us;

    if (!clock_parse(span_of(json_get_text(media, "start")), &time_us))
        stretch.start_us = time_us;
    if (!clock_parse(span_of(json_get_text(media, "end")), &time_us))
        stretch.end_us = time_us;
    if (stretch.end_us < stretch.start_us)
        return;
    if (json_object_get(media, "kbps"))
        stretch.bytes_left = (uint64_t)((unsigned __int128)min_u64(json_get_count(media, "kbps"), UINT16_MAX) *
                                        BYTES_PER_KBIT * (stretch.end_us - stretch.start_us + SLACK_US) / SECOND_US);
    for (size_t end = 0; end < 2; end++)
        describe_end(media, end, stretch.ends[end], sizeof stretch.ends[end]);
    if (!db_query(db,
                  "INSERT INTO call_media (bearer, entry, subscriber, server, starts, ends, bytes_left)"
                  " VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) RETURNING id",
                  DB_STRING(bearer), DB_INT(entry), DB_STRING(stretch.ends[0]), DB_STRING(stretch.ends[1]),
                  DB_INT(stretch.start_us), DB_INT(stretch.end_us), DB_INT(stretch.bytes_left)))
        return;
    stretch.id = db_int(db, 0);
    find_early_media(join, &stretch, bearer, call);
}

void join_take_call(struct join *join, const struct item *item, int64_t entry)
{
    json_t *access = json_loadb((const char *)item->access.data, item->access.len, 0, NULL);
    size_t room = STRETCHES_MAX;

    if (json_array_size(access))
        note_unmatched(ledger_db(join->window->ledger), item);
    for (size_t i = 0; i < json_array_size(access); i++) {
        const json_t *bearer = json_array_get(access, i);
        const json_t *media = json_object_get(bearer, "media");
        char id[NUMBER_TEXT_MAX + 1];

        *number_format(id, json_get_count(bearer, "charging_id")) = '\0';
        struct bearer_name name = bearer_name(span_of(json_get_text(bearer, "ggsn_address")), span_of(id));
        for (size_t j = 0; j < max_u64(json_array_size(media), 1) && room; j++, room--)
            take_stretch(join, item, entry, name.text, json_is_array(media) ? json_array_get(media, j) : media);
    }
    json_decref(access);
}

void join_sweep(struct join *join)
{
    struct ledger *ledger = join->window->ledger;
    struct db *db = ledger_db(ledger);
    uint64_t start_us = window_start_of(join);

    if (start_us <= ledger_fact(ledger, "media_swept_before") + join->window_us / SWEEPS_PER_WINDOW)
        return;
    db_query(db, "DELETE FROM early_media WHERE ends < ?1", DB_INT(start_us));
    db_query(db, "DELETE FROM call_media WHERE ends < ?1", DB_INT(start_us));
    db_query(db, "DELETE FROM unmatched WHERE time < ?1", DB_INT(window_start(join->window)));
    ledger_set_fact(ledger, "media_swept_before", start_us);
}

json_t *join_list_unmatched(struct ledger *ledger)
{
    struct db *db = ledger_db(ledger);
    json_t *rows = json_array();

    for (bool more = db_query(db, "SELECT id, type, msisdn, time FROM unmatched ORDER BY time, id"); more;
         more = db_next(db))
        json_array_append_new(rows, json_pack("{s:o,s:o,s:o,s:s}", "id", json_text(db_span(db, 0)), "type",
                                              json_text(db_span(db, 1)), "msisdn", json_text(db_span(db, 2)), "end",
                                              clock_text(db_count(db, 3)).text));
    return rows;
}

json_t *join_count_unmatched(struct ledger *ledger)
{
    struct db *db = ledger_db(ledger);
    bool found = db_query(
        db, "SELECT count(*) FILTER (WHERE type = 'call'), count(*) FILTER (WHERE type = 'data') FROM unmatched");

    return JSON_SET_COUNTS(json_object(), {"calls", found ? db_count(db, 0) : 0},
                           {"media", found ? db_count(db, 1) : 0});
}
