/* Money is a whole number of millionths of the currency's unit. */
#pragma once

#include "common/config.h"

typedef int64_t money;

#define MONEY_UNIT 1000000
/* A million million units. Twice this still fits, so one addition cannot overflow. */
#define MONEY_MAX ((money)1000000000000000000)

struct money_text {
    char text[24];
};

/* With two to six decimals: 100.00, -0.0125. */
struct money_text money_text(money amount);
/* An optional sign, digits, and up to six decimals after a point. */
int money_parse(struct span text, money *amount);
/*
 * As a spreadsheet shows it: with a point or a comma for decimals, and perhaps groups of thousands.
 * -EDOM when it could be either, as 1,234 could; `point_is_sure` says that 1.234 cannot be a thousand.
 */
int money_parse_cell(struct span text, bool point_is_sure, money *amount);

/* Reads a price, which is not negative. */
config_read_fn config_money;
