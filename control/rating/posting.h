/* One record into the ledger. */
#pragma once

#include "control/rating/item.h"
#include "control/rating/join.h"
#include "control/rating/window.h"

#define OUTCOMES(X)                       \
    X(CHARGED, "charged")                 \
    X(NO_CHARGE, "no_charge")             \
    X(DUPLICATE, "duplicate")             \
    X(MALFORMED, "malformed")             \
    X(UNKNOWN_ACCOUNT, "unknown_account") \
    X(NO_TARIFF, "no_tariff")             \
    X(TOO_OLD, "too_old")

enum outcome {
#define X(id, name) OUTCOME_##id,
    OUTCOMES(X)
#undef X
    OUTCOME_COUNT
};

extern const char *const outcome_names[OUTCOME_COUNT];

/* This and those after it are rejects. */
#define OUTCOME_FIRST_REJECT OUTCOME_MALFORMED

struct posting {
    const struct pricing *pricing;
    struct window window;
    struct join join;
    uint64_t event_window_us;
    money amount;     /* of the last item */
    char reason[256]; /* of the last reject */
};

void posting_init(struct posting *posting, const struct pricing *pricing, uint64_t event_window_us,
                  uint64_t media_window_us);
/* A reject changes nothing in the ledger. */
enum outcome posting_post(struct posting *posting, const struct item *item);
