/* Money: its text, and prices against a model that looks at each unit. */
#include "tests/unit/unit.h"

#include <errno.h>
#include <time.h>

#include "common/clock.h"
#include "control/ledger/schema.h"
#include "control/rating/price.h"

static const struct price_query query = {.unit = MODE_TIME};
static const struct bundles no_bundles;

TEST(amounts_read_back)
{
    uint64_t seed = 1;

    for (int i = 0; i < 100000; i++) {
        money amount = (money)(random_below(&seed, MONEY_MAX) >> random_below(&seed, 60)) * (i % 2 ? -1 : 1);
        money read;
        assert_int_equal(money_parse(span_of(money_text(amount).text), &read), 0);
        assert_int_equal(read, amount);
    }
    assert_string_equal(money_text(-12500).text, "-0.0125");
    assert_string_equal(money_text(100000000).text, "100.00");
}

TEST(cells_are_read_or_refused_but_never_guessed)
{
    const char *same[] = {"1234.5",   "1234,5",  "1,234.50",  "1.234,50",
                          "1 234,50", "1'234.5", "+1234.500", "1\302\240234,5"};
    const char *bad[] = {"", "-", "1e3", "12,34.5", "1.2.3", "0.1234567", "1,234,56", "--1", "1000000000000"};
    money amount;

    for (size_t i = 0; i < COUNT_OF(same); i++)
        assert_true(!money_parse_cell(span_of(same[i]), false, &amount) && amount == 1234500000);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(money_parse_cell(span_of(bad[i]), false, &amount), -EINVAL);
    assert_int_equal(money_parse_cell(SPAN("1,234"), true, &amount), -EDOM);
    assert_int_equal(money_parse_cell(SPAN("1.234"), false, &amount), -EDOM);
    assert_true(!money_parse_cell(SPAN("1.234"), true, &amount) && amount == 1234000);
}

TEST(pieces_cost_what_the_whole_costs)
{
    for (uint64_t turn = 0; turn < 5000; turn++) {
        uint64_t seed = turn;
        struct tariff tariff = {.name = "t",
                                .unit = MODE_TIME,
                                .price = (money)random_below(&seed, 3000000),
                                .setup_fee = (money)random_below(&seed, 2) * 70,
                                .per = 1 + random_below(&seed, 5000),
                                .minimum = random_below(&seed, 100),
                                .increment = 1 + random_below(&seed, 30)};
        struct pricing pricing = {.tariffs = {&tariff, 1}};
        struct bundles bundles = {
            1, {{.tariffs = "other,T", .unit = MODE_TIME, .expires_us = 1, .remaining = random_below(&seed, 200)}}};
        uint64_t free_units = bundles.items[0].remaining;
        struct price price = {0};
        money paid = 0;

        for (uint64_t pieces = 1 + random_below(&seed, 12); pieces; pieces--) {
            struct running_total total = price.total;
            assert_int_equal(price_of(&pricing, &query, &(struct quantity){.units = random_below(&seed, 90)}, &total,
                                      &bundles, &price),
                             0);
            bundles.items[0].remaining -= price.taken[0];
            paid += price.amount;
        }
        uint64_t billed = price.total.used ? tariff.minimum : 0;
        while (billed < price.total.used)
            billed += tariff.increment;
        uint64_t exact = (billed - min_u64(billed, free_units)) * (uint64_t)tariff.price;
        assert_int_equal(paid, (exact + tariff.per - 1) / tariff.per + (billed ? (uint64_t)tariff.setup_fee : 0));
    }
}

/* Lord Howe shifts by half an hour, and Santiago at midnight. */
TEST(bands_agree_with_the_wall_clock_second_by_second)
{
    const struct {
        const char *zone;
        uint64_t change_s;
    } cases[] = {{"Europe/London", 1774746000},
                 {"Europe/London", 1792890000},
                 {"Australia/Lord_Howe", 1775314800},
                 {"America/Santiago", 1788667200}};
    struct band band = {.name = "cheap", .days = {&(uint32_t){1u << 5}, 1}, .from = 23 * 60 + 30, .to = 90};
    struct tariff tariff = {.name = "t",
                            .unit = MODE_TIME,
                            .price = 1000000,
                            .per = 1,
                            .increment = 1,
                            .band_prices = &(struct band_price){1, 1},
                            .band_price_count = 1};
    uint64_t seed = 5;

    for (size_t turn = 0; turn < 120; turn++) {
        struct pricing pricing = {.calendar = {cases[turn % 4].zone, {&band, 1}}, .tariffs = {&tariff, 1}};
        uint64_t start_s = cases[turn % 4].change_s - 12000 + random_below(&seed, 16000);
        uint64_t seconds = 1 + random_below(&seed, 12000);
        struct price price;
        money expected = 0;

        pricing_prepare(&pricing);
        for (time_t second = (time_t)start_s; second < (time_t)(start_s + seconds); second++) {
            const struct tm *local = localtime(&second);
            int minute = local->tm_hour * 60 + local->tm_min;
            expected +=
                (local->tm_wday == 6 && minute >= 23 * 60 + 30) || (local->tm_wday == 0 && minute < 90) ? 1 : 1000000;
        }
        assert_int_equal(price_of(&pricing, &query,
                                  &(struct quantity){seconds, start_s * SECOND_US, (start_s + seconds) * SECOND_US},
                                  &(struct running_total){0}, &no_bundles, &price),
                         0);
        assert_int_equal(price.amount, expected);
    }
}

static int migrate(struct db *db, const char *const *steps, size_t count)
{
    db->driver->begin(db, true);
    int version = schema_migrate(db, steps, count);
    db->driver->end(db, version >= 0);
    return version;
}

static void migrations_run_once_and_wholly_or_not_at_all(void **state)
{
    const char *steps[] = {"CREATE TABLE t (a); INSERT INTO t VALUES (1)", "UPDATE t SET a = a + 1; no such statement"};
    char *path = memory_format("%s/ledger", (char *)*state);
    struct db *db;

    assert_int_equal(db_open_sqlite(path, &db), 0);
    assert_int_equal(migrate(db, steps, 1), 0);
    assert_int_equal(migrate(db, steps, 2), -EIO);
    steps[1] = "UPDATE t SET a = a + 1";
    assert_int_equal(migrate(db, steps, 2), 1);
    assert_int_equal(migrate(db, steps, 2), 2);
    assert_int_equal(migrate(db, steps, 1), -EPROTO);
    assert_true(db_query(db, "SELECT a FROM t") && db_int(db, 0) == 2);
    db->driver->close(db);
    free(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(amounts_read_back),
        cmocka_unit_test(cells_are_read_or_refused_but_never_guessed),
        cmocka_unit_test(pieces_cost_what_the_whole_costs),
        cmocka_unit_test(bands_agree_with_the_wall_clock_second_by_second),
        SCRATCH_TEST(migrations_run_once_and_wholly_or_not_at_all),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
