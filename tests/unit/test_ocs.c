/* The OCS over a real ledger, on a fake clock. */
#include "tests/unit/unit.h"

#include "common/clock.h"
#include "control/ocs/ocs.h"

#define BALANCE 1000000
#define MIDNIGHT_US (20000 * DAY_US)

static struct ocs_settings settings;
static struct tariff tariffs[2];
static struct pricing pricing;
static struct ocs ocs;
static uint64_t now_us;

/* A byte costs one millionth until midnight, and three after it. */
static void open_ocs(const char *directory)
{
    tariffs[1] = (struct tariff){.name = "old", .price = 1, .per = 1, .increment = 1};
    tariffs[0] = (struct tariff){.name = "new", .price = 3, .per = 1, .increment = 1, .from_us = MIDNIGHT_US};
    pricing = (struct pricing){.tariffs = {tariffs, 2}};
    now_us = MIDNIGHT_US - 100 * DAY_US;
    ocs_settings_init(&settings);
    ocs = (struct ocs){.settings = &settings, .pricing = &pricing};
    assert_int_equal(ledger_open(&(struct ledger_settings){0}, directory, &ocs.ledger), 0);
    ledger_begin(ocs.ledger, true);
    ledger_add(ocs.ledger, &(struct account){.msisdn = "1", .payment = PAYMENT_PREPAID, .balance = BALANCE}, now_us);
}

static void close_ocs(void)
{
    assert_int_equal(ledger_commit(ocs.ledger), 0);
    ocs_session_free(&ocs.session);
    ledger_close(ocs.ledger);
}

static const struct account *account(void)
{
    return ledger_find(ocs.ledger, SPAN("1"), SPAN_NONE);
}

static struct credit_answer ask(unsigned session, enum request_type type, uint32_t number, uint64_t wanted,
                                uint64_t before, uint64_t after)
{
    struct credit_request request = {.type = (uint8_t)type,
                                     .number = number,
                                     .bearer.msisdn = "1",
                                     .service_count = 1,
                                     .services = {{.asks = wanted,
                                                   .requested = units_of(MODE_VOLUME, wanted),
                                                   .used = {[USED_BEFORE_SWITCH] = units_of(MODE_VOLUME, before),
                                                            [USED_AFTER_SWITCH] = units_of(MODE_VOLUME, after)}}}};
    struct credit_answer answer = {0};

    snprintf(request.session_id, sizeof request.session_id, "%u", session);
    ocs_serve(&ocs, &request, &answer, now_us);
    return answer;
}

static void ignore(void *context UNUSED, const struct credit_request *request UNUSED)
{
}

static void wait_for(uint64_t duration_us)
{
    ocs_tend(&ocs, now_us += duration_us, ignore, NULL);
}

TEST(a_grant_across_a_tariff_switch_reserves_the_dearer_price)
{
    open_ocs(*state);
    now_us = MIDNIGHT_US - MINUTE_US;
    assert_int_equal(ask(1, REQUEST_INITIAL, 0, 1000, 0, 0).services[0].switch_us, MIDNIGHT_US);
    assert_int_equal(account()->reserved, 3000);
    wait_for(2 * MINUTE_US);
    ask(1, REQUEST_TERMINATION, 1, 0, 600, 100);
    assert_true(account()->balance == BALANCE - 900 && !account()->reserved);
    close_ocs();
}

TEST(a_reservation_lapses_and_then_its_session_is_forgotten)
{
    open_ocs(*state);
    ask(1, REQUEST_INITIAL, 0, 1000, 0, 0);
    assert_int_equal(ask(1, REQUEST_INITIAL, 1, 1000, 0, 0).result, RESULT_UNABLE_TO_COMPLY);
    wait_for(settings.validity + 29 * SECOND_US);
    assert_int_equal(account()->reserved, 1000);
    wait_for(SECOND_US);
    assert_int_equal(account()->reserved, 0);
    assert_int_equal(ask(1, REQUEST_UPDATE, 2, 0, 5, 0).result, RESULT_SUCCESS);
    wait_for(settings.memory);
    assert_int_equal(ask(1, REQUEST_UPDATE, 3, 0, 5, 0).result, RESULT_UNKNOWN_SESSION);
    assert_int_equal(account()->balance, BALANCE - 5);
    close_ocs();
}

TEST(parallel_sessions_and_repeats_never_overdraw)
{
    uint64_t seed = 3;
    uint64_t granted[8] = {0};
    uint32_t numbers[8] = {0};
    uint64_t spent = 0;

    open_ocs(*state);
    for (int step = 0; step < 3000; step++) {
        unsigned session = (unsigned)random_below(&seed, COUNT_OF(granted));
        uint64_t used = random_below(&seed, granted[session] + 1);
        uint64_t wanted = 1 + random_below(&seed, 3000);
        for (uint64_t tries = 1 + random_below(&seed, 3); tries; tries--)
            granted[session] =
                ask(session, numbers[session] ? REQUEST_UPDATE : REQUEST_INITIAL, numbers[session], wanted, used, 0)
                    .services[0]
                    .granted.of[MODE_VOLUME];
        numbers[session]++;
        spent += used;
        uint64_t out = 0;
        for (size_t i = 0; i < COUNT_OF(granted); i++)
            out += granted[i];
        assert_int_equal(account()->balance, BALANCE - spent);
        assert_true(account()->reserved == (money)out && spent + out <= BALANCE);
    }
    assert_int_equal(spent, BALANCE);
    close_ocs();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_grant_across_a_tariff_switch_reserves_the_dearer_price),
        SCRATCH_TEST(a_reservation_lapses_and_then_its_session_is_forgotten),
        SCRATCH_TEST(parallel_sessions_and_repeats_never_overdraw),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
