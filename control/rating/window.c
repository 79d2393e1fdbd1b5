#include "control/rating/window.h"

/* A sweep reads every id, so it waits until this share of the window has passed. */
#define SWEEPS_PER_WINDOW 8

void window_open(struct window *window, struct ledger *ledger, uint64_t length_us, uint64_t now_us)
{
    *window = (struct window){ledger,
                              length_us,
                              now_us,
                              ledger_fact(ledger, "newest_record"),
                              ledger_fact(ledger, "ids_forgotten_before"),
                              ledger_fact(ledger, "ids_swept_before")};
}

uint64_t window_start(const struct window *window)
{
    return max_u64(window->forgotten_us, window->newest_us - min_u64(window->length_us, window->newest_us));
}

bool window_has(const struct window *window, struct span id)
{
    return db_query(ledger_db(window->ledger), "SELECT 1 FROM rated WHERE id = ?1", DB_SPAN(id));
}

bool window_claim(struct window *window, struct span id, uint64_t end_us)
{
    struct db *db = ledger_db(window->ledger);

    db_query(db, "INSERT INTO rated VALUES (?1, ?2) ON CONFLICT DO NOTHING", DB_SPAN(id), DB_INT(end_us));
    /* A record from the future must not move the window past everyone else's. */
    if (db_changes(db) && end_us <= window->now_us)
        window->newest_us = max_u64(window->newest_us, end_us);
    return db_changes(db);
}

static void sweep(struct window *window, uint64_t start_us)
{
    struct db *db = ledger_db(window->ledger);

    if (db_query(db, "SELECT max(time) + 1 FROM rated WHERE time < ?1", DB_INT(start_us)) && db_int(db, 0)) {
        ledger_set_fact(window->ledger, "ids_forgotten_before", max_u64(window->forgotten_us, db_count(db, 0)));
        db_query(db, "DELETE FROM rated WHERE time < ?1", DB_INT(start_us));
    }
    db_query(db, "DELETE FROM meters WHERE time < ?1", DB_INT(start_us));
    db_query(db, "DELETE FROM lone_events WHERE time < ?1", DB_INT(start_us));
    ledger_set_fact(window->ledger, "ids_swept_before", start_us);
}

void window_close(struct window *window)
{
    uint64_t start_us = window_start(window);

    ledger_set_fact(window->ledger, "newest_record", window->newest_us);
    if (start_us > window->swept_us + window->length_us / SWEEPS_PER_WINDOW)
        sweep(window, start_us);
}
