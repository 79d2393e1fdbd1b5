#include "control/rating/events.h"

struct pairing events_pair(struct db *db, int64_t account, const struct item *item, uint64_t window_us)
{
    struct pairing pairing = {0};

    /* The earliest first, which pairs as many as can be when both sides report in order. */
    while (
        pairing.events < item->events &&
        db_query(
            db,
            "SELECT id, events, charged FROM lone_events WHERE account = ?1 AND rating_group = ?2 AND from_server = ?3"
            " AND time >= ?4 AND starts <= ?5 ORDER BY time LIMIT 1",
            DB_INT(account), DB_INT(item->query.rating_group), DB_INT(item->kind != ITEM_EVENT),
            DB_INT(item->start_us - min_u64(window_us, item->start_us)), DB_INT(item->end_us + window_us))) {
        int64_t id = db_int(db, 0);
        uint64_t lone = db_count(db, 1);
        uint64_t paired = min_u64(lone, item->events - pairing.events);
        money charged = (money)((__int128)db_int(db, 2) * paired / lone);

        if (paired == lone)
            db_query(db, "DELETE FROM lone_events WHERE id = ?1", DB_INT(id));
        else
            db_query(db, "UPDATE lone_events SET events = events - ?2, charged = charged - ?3 WHERE id = ?1",
                     DB_INT(id), DB_INT(paired), DB_INT(charged));
        pairing.events += paired;
        pairing.charged += charged;
    }
    return pairing;
}

void events_leave(struct db *db, int64_t account, const struct item *item, uint64_t events, money charged)
{
    if (events)
        db_query(db,
                 "INSERT INTO lone_events (account, rating_group, from_server, starts, time, events, charged) VALUES "
                 "(?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                 DB_INT(account), DB_INT(item->query.rating_group), DB_INT(item->kind == ITEM_EVENT),
                 DB_INT(item->start_us), DB_INT(item->end_us), DB_INT(events), DB_INT(charged));
}
