/* Which records have been rated. Ids are remembered for a stated window behind the newest record. */
#pragma once

#include "control/ledger/ledger.h"

struct window {
    struct ledger *ledger;
    uint64_t length_us;
    uint64_t now_us;
    uint64_t newest_us;
    uint64_t forgotten_us; /* ids of records that ended before this may be gone */
    uint64_t swept_us;
};

/* At the start and at the end of a transaction. Closing forgets what has left the window, from time to time. */
void window_open(struct window *window, struct ledger *ledger, uint64_t length_us, uint64_t now_us);
void window_close(struct window *window);

/* A record that ended before this cannot be told from one that was rated. */
uint64_t window_start(const struct window *window);
bool window_has(const struct window *window, struct span id);
/* False when the id is there already. */
bool window_claim(struct window *window, struct span id, uint64_t end_us);
