/* Pairs the proxy's and a content server's reports of the same event, so that only the first to arrive is charged. */
#pragma once

#include "control/rating/item.h"

struct pairing {
    uint64_t events; /* of the item's, so many were reported before */
    money charged;   /* what they cost then */
};

/* Uses up the other side's unpaired events of this account and rating group within `window_us` of the item. */
struct pairing events_pair(struct db *db, int64_t account, const struct item *item, uint64_t window_us);
/* Leaves events for the other side's report to pair with. */
void events_leave(struct db *db, int64_t account, const struct item *item, uint64_t events, money charged);
