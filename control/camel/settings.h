/* The `camel` section of the configuration. */
#pragma once

#include "common/text.h"
#include "control/camel/tariff.h"

struct listed_tariff {
    money price, setup_fee;
    uint64_t per, minimum, increment; /* microseconds; `per` is 0 when there is no tariff */
    const char *currency;
};

struct exchange_rate {
    const char *currency;
    money rate;
};

struct partner {
    const char *name;
    struct string_list switches, called; /* prefixes; an empty list matches all */
    money factor, surcharge;             /* a factor of 0 stands for 1 */
    bool notifies;
    struct listed_tariff tariff;
};

struct camel_settings {
    struct listed_tariff default_tariff;
    struct {
        struct exchange_rate *items;
        size_t count;
    } exchange_rates;
    struct {
        struct partner *items;
        size_t count;
    } partners; /* none when CAMEL is not configured */
    uint64_t activity_test;
    const char *currency; /* the ledger's, or NULL */
};

extern const struct config_field camel_fields[];
void camel_settings_init(struct camel_settings *settings);
struct call_tariff camel_listed_tariff(const struct listed_tariff *listed);
/* In millionths of our currency, or 0 when it is not known. */
money camel_exchange_rate(const struct camel_settings *settings, const char *currency);
