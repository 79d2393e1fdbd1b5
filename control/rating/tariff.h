/* Prices, as the `pricing` section of the configuration gives them. docs/tariffs.md describes it. */
#pragma once

#include "common/money.h"
#include "control/ledger/bundles.h"
#include "control/rating/calendar.h"

/* The most of anything in one record or request. Products with prices then fit in 128 bits. */
#define UNITS_MAX ((uint64_t)1 << 50)
#define HOME_ZONE "home"

enum usage_type {
    USAGE_DATA,
    USAGE_CALL,
};

struct band_price {
    uint32_t band; /* a bit */
    money price;
};

struct tariff {
    const char *name;
    uint8_t type;
    struct u32_list rating_group;
    struct string_list plan, qos, zone, network, direction;
    struct moment from;
    uint64_t from_us; /* once prepared */

    uint8_t unit; /* MODE_VOLUME, MODE_TIME or MODE_EVENT */
    money price, setup_fee;
    uint64_t per, minimum, increment; /* bytes, seconds or events */
    struct band_price *band_prices;
    size_t band_price_count;
};

struct zone {
    const char *name;
    struct string_list serving_plmn;
};

struct bundle_offer {
    struct bundle bundle; /* without its times */
    uint64_t valid_for;
    money price;
};

struct pricing {
    struct calendar calendar;
    struct {
        struct zone *items;
        size_t count;
    } zones;
    struct {
        struct tariff *items;
        size_t count;
    } tariffs;
    struct {
        struct bundle_offer *items;
        size_t count;
    } bundles;
};

config_read_fn pricing_read;
/* Once, before any price is asked for. It sets the time zone of the process. */
void pricing_prepare(const struct pricing *pricing);
const char *pricing_zone(const struct pricing *pricing, struct span serving_plmn);
