/* Tariffs abroad against a handset's formula, and CAP's arguments. */
#include "tests/unit/unit.h"

#include "control/camel/tariff.h"

static struct advice random_advice(uint64_t *seed)
{
    return (struct advice){{[ADVICE_STEP_PRICE] = (uint32_t)random_below(seed, 3000),
                            [ADVICE_STEP] = 10 + 10 * (uint32_t)random_below(seed, 120),
                            [ADVICE_SCALE] = 1 + (uint32_t)random_below(seed, 100),
                            [ADVICE_FIRST_PRICE] = (uint32_t)random_below(seed, 8192),
                            [ADVICE_FIRST] = 10 * (uint32_t)random_below(seed, 200)}};
}

/* A call that ends just as an interval does is left out: the handset has then added the next one. */
TEST(the_handset_shows_the_debit_within_the_resolution_of_the_elements)
{
    for (uint64_t turn = 0; turn < 100000; turn++) {
        uint64_t seed = turn;
        struct advice reported = random_advice(&seed);
        struct call_tariff visited = tariff_from_advice(&reported);
        struct call_tariff total = tariff_scale(visited, MONEY_UNIT + (money)random_below(&seed, MONEY_UNIT),
                                                (money)random_below(&seed, 2) * 150000);
        struct advice sent = tariff_to_advice(&total);
        uint64_t seconds = 1 + random_below(&seed, 7200);
        uint64_t tenths = 10 * seconds - 1 - random_below(&seed, 9);

        assert_int_equal(tariff_cost(&visited, seconds), advice_charge(&reported, tenths));
        uint64_t resolution = ((uint64_t)sent.of[ADVICE_SCALE] * 500 + 1) * (2 + seconds / total.step);
        assert_in_range(llabs(tariff_cost(&total, seconds) - advice_charge(&sent, tenths)), 0, resolution);
    }
}

TEST(stretches_add_up_and_a_limit_never_costs_more_than_its_grant)
{
    for (uint64_t turn = 0; turn < 3000; turn++) {
        uint64_t seed = turn;
        struct stretches stretches = {0};
        uint64_t now = 0;
        money expected = 0;

        for (uint64_t changes = 1 + random_below(&seed, 3 * (uint64_t)STRETCHES_MAX); changes; changes--) {
            struct advice advice = random_advice(&seed);
            struct stretch stretch = {now, .total = tariff_from_advice(&advice)};
            money grant = (money)random_below(&seed, 100000000);
            stretches_add(&stretches, &stretch);
            uint64_t seconds = stretches_afford(&stretches, now, 300, grant);
            assert_true(tariff_cost(&stretch.total, seconds) <= grant &&
                        (seconds == 300 || tariff_cost(&stretch.total, seconds + 1) > grant));
            expected += tariff_cost(&stretch.total, seconds);
            assert_int_equal(stretches_cost(&stretches, now += seconds, true), expected);
        }
    }
}

TEST(operations_read_back_and_damaged_ones_stay_in_range)
{
    const struct cap_invoke samples[] = {
        {CAP_INITIAL_DP, .calling = "+447700900001", .called = "+33639980123", .location.msc = "1"},
        {CAP_CHARGING_REPORT, .time = 40000, .is_last = true},
        {CAP_APPLY_CHARGING, .time = 128, .is_last = true},
        {CAP_NOTIFICATION, .advice = {{1, 200, 8191}}, .time = 7},
        {CAP_CONNECT, .called = "+44D7700"}};
    uint64_t seed = 1;

    for (size_t turn = 0; turn < 100000; turn++) {
        const struct cap_invoke *sample = &samples[turn % COUNT_OF(samples)];
        struct ber_writer out = {0};
        struct cap_invoke read;
        cap_write(&out, (uint8_t)(2 + turn % 3), 1, sample);
        assert_int_equal(cap_read(span_after(ber_written(&out), 2), &read), 0);
        assert_true(read.time == sample->time && read.is_last == sample->is_last &&
                    !strcmp(read.called, sample->called) && !strcmp(read.calling, sample->calling) &&
                    !memcmp(&read.advice, &sample->advice, sizeof read.advice));
        random_damage(&seed, out.bytes, out.len);
        if (!cap_read(span_after(ber_written(&out), 2), &read))
            assert_true(read.time >= -1 && read.advice.of[ADVICE_SCALE] <= CAP_ELEMENT_MAX);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_handset_shows_the_debit_within_the_resolution_of_the_elements),
        cmocka_unit_test(stretches_add_up_and_a_limit_never_costs_more_than_its_grant),
        cmocka_unit_test(operations_read_back_and_damaged_ones_stay_in_range),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
