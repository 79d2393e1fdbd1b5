/* The price of a call made abroad, stretch by stretch, and as a handset shows it (TS 22.024). */
#pragma once

#include "common/money.h"
#include "sig/ss7/cap.h"

#define STRETCHES_MAX 8

/* `first_price` pays for `first` seconds. After them each `step` costs in advance, at `price` for `per` seconds. */
struct call_tariff {
    money first_price, price;
    uint32_t first, step, per;
};

struct stretch {
    uint64_t start; /* seconds since the answer */
    struct call_tariff visited, total;
};

/* Starts zeroed. */
struct stretches {
    struct stretch items[STRETCHES_MAX];
    size_t count;
    money earlier[2]; /* what the stretches cost that have made room; the visited part, and the total */
};

struct call_tariff tariff_from_advice(const struct advice *advice);
struct advice tariff_to_advice(const struct call_tariff *tariff);
/* What the handset shows after so many tenths of a second. */
money advice_charge(const struct advice *advice, uint64_t tenths);
/* Times `factor`, which is in millionths, plus a surcharge for each minute. */
struct call_tariff tariff_scale(struct call_tariff tariff, money factor, money surcharge);
money tariff_cost(const struct call_tariff *tariff, uint64_t seconds);
money tariff_per_minute(const struct call_tariff *tariff);

/* It replaces those that start no sooner. */
void stretches_add(struct stretches *stretches, const struct stretch *stretch);
/* Of the call's first so many seconds. */
money stretches_cost(const struct stretches *stretches, uint64_t seconds, bool is_total);
/* How many of the `wanted` seconds after `from` cost at most `amount`. */
uint64_t stretches_afford(const struct stretches *stretches, uint64_t from, uint64_t wanted, money amount);
