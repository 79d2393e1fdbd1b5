/* Top-ups, and the bundles that an account holds. */
#pragma once

#include "control/ledger/ledger.h"

#define BUNDLES_MAX 32
#define BUNDLE_NAME_MAX 64
#define BUNDLE_TARIFFS_MAX 255

struct bundle {
    int64_t id;
    char name[BUNDLE_NAME_MAX + 1];
    char tariffs[BUNDLE_TARIFFS_MAX + 1]; /* the names of those it pays for, separated by commas */
    uint8_t unit;                         /* MODE_VOLUME, MODE_TIME or MODE_EVENT */
    uint64_t remaining;
    uint64_t starts_us, expires_us;
};

struct bundles {
    size_t count;
    struct bundle items[BUNDLES_MAX];
};

/* The bundles with something left that are valid at some moment from `from_us` to `to_us`, first to expire first. */
void bundles_load(struct ledger *ledger, const struct account *account, uint64_t from_us, uint64_t to_us,
                  struct bundles *bundles);
/* Negative units go back into the bundle. */
void bundle_take(struct ledger *ledger, int64_t bundle, int64_t units);
/* The account can pay for more than before. If one of its credit sessions ran dry, the OCS will tell it. */
void ledger_note_refill(struct ledger *ledger, const struct account *account);

struct topup {
    const char *reference;
    uint64_t time_us;
    money amount;                /* for a bundle, its price negated */
    const struct bundle *bundle; /* NULL for money */
    const char *note;            /* who made it, or NULL */
};

/* 0 when it is applied now, 1 when this reference has already paid for the same, or a logged error. */
int ledger_top_up(struct ledger *ledger, struct account *account, const struct topup *topup);
