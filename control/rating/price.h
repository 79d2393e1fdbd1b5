/* What usage costs. Pure arithmetic: the caller loads and stores the tally and the bundles. */
#pragma once

#include "control/rating/tariff.h"

#define UNIT_ANY UINT8_MAX

/* What picks the tariff. Empty text is unknown, and meets no condition on it. */
struct price_query {
    uint8_t type; /* enum usage_type */
    uint8_t unit; /* or UNIT_ANY */
    bool has_rating_group;
    uint32_t rating_group;
    struct span plan, qos, zone, network, direction;
};

struct quantity {
    uint64_t units;
    uint64_t start_us, end_us; /* the units are spread evenly over this */
};

/* A session's usage so far, to which minimum, increment, set-up fee and rounding apply. Starts zeroed. */
struct running_total {
    uint64_t used;
    uint64_t billed; /* `used` rounded up */
    uint64_t carry;  /* the part of a millionth already paid, over the tariff's `per` */
};

struct price {
    money amount;
    uint64_t from_bundles;
    uint64_t taken[BUNDLES_MAX]; /* from each bundle */
    struct running_total total;  /* afterwards */
};

/* The tariff in force, or NULL. `*until_us` is when it or its price may next change. */
const struct tariff *price_tariff_at(const struct pricing *pricing, const struct price_query *query, uint64_t time_us,
                                     uint64_t *until_us);
/* What `per` units cost at that moment. */
money price_rate_at(const struct tariff *tariff, uint64_t time_us);
bool price_bundle_covers(const struct bundle *bundle, const struct tariff *tariff);
/* The first start or expiry of a bundle after `time_us`, or `until_us` if that is sooner. */
uint64_t price_next_bundle_edge(const struct bundles *bundles, uint64_t time_us, uint64_t until_us);
/* False when no tariff for this query ever rounds or has a fee, so that no running total need be kept. */
bool price_needs_total(const struct pricing *pricing, const struct price_query *query);
/* -ENOENT when some of the time has no tariff, -ERANGE when the amount is absurd. */
int price_of(const struct pricing *pricing, const struct price_query *query, const struct quantity *quantity,
             const struct running_total *total, const struct bundles *bundles, struct price *price);

/* To undo usage. The first returns how many units are no longer billed; the second what so many of those cost. */
uint64_t price_take_back_units(const struct tariff *tariff, uint64_t units, struct running_total *total);
money price_take_back_money(const struct tariff *tariff, uint64_t time_us, uint64_t billed,
                            struct running_total *total);
