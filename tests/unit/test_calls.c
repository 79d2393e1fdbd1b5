/* A call's credit on a fake clock, numbers, and ENUM answers. */
#include "tests/unit/unit.h"

#include "common/clock.h"
#include "control/calls/credit.h"
#include "control/calls/plan.h"
#include "sig/enum/naptr.h"

static struct world {
    struct control_settings settings;
    struct timers timers;
    struct ro_port port;
    struct ro_session session;
    struct credit_request request;
    bool is_unanswered, told[RO_FORGOTTEN + 1];
    uint32_t served;
    uint64_t debited;
} world;

static void send_request(struct ro_session *session UNUSED, size_t server UNUSED, struct credit_request *request)
{
    world.request = *request;
    world.is_unanswered = true;
}

static void tell(struct ro_session *session, enum ro_news news)
{
    world.told[news] = true;
    if (news == RO_EXHAUSTED)
        ro_end_call(session);
}

static void open_session(void)
{
    timers_free(&world.timers);
    world = (struct world){.timers.now_us = DAY_US, .session.port = &world.port};
    world.port = (struct ro_port){send_request, tell, &world.settings, &world.timers, 100};
    control_settings_init(&world.settings);
    world.settings.diameter.servers.count = 1;
    ro_authorize(&world.session);
}

/* An OCS whose account has so many seconds. */
static void serve(uint64_t credit, uint64_t largest)
{
    if (world.request.number >= world.served)
        world.debited += world.request.services[0].used[USED_ANY_TIME].of[MODE_TIME];
    world.served = world.request.number + 1;
    world.is_unanswered = false;
    uint64_t left = credit - world.debited;
    struct service_answer service = {.granted = units_of(MODE_TIME, min_u64(left, largest)),
                                     .is_final = left <= largest};
    ro_take_answer(&world.session, 0, world.request.number,
                   &(struct credit_answer){.result = RESULT_SUCCESS, .service_count = 1, .services = {service}});
}

static void wait_for(uint64_t duration_us)
{
    timers_advance(&world.timers, world.timers.now_us + duration_us);
}

TEST(it_reports_nothing_at_answer_renews_ahead_and_ends_with_the_last_grant)
{
    open_session();
    serve(100, 60);
    wait_for(20 * SECOND_US);
    ro_answer_call(&world.session);
    assert_true(world.request.type == REQUEST_UPDATE && world.request.services[0].used[USED_ANY_TIME].present);
    serve(100, 60);
    wait_for(50 * SECOND_US - 1);
    assert_true(!world.is_unanswered && !world.debited);
    wait_for(1);
    serve(100, 60);
    wait_for(50 * SECOND_US - 1);
    assert_true(world.debited == 50 && !world.is_unanswered && !world.told[RO_EXHAUSTED]);
    wait_for(30 * MILLISECOND_US);
    serve(100, 60);
    assert_true(world.told[RO_EXHAUSTED] && world.told[RO_FORGOTTEN] && world.debited == 100);
}

TEST(an_opening_with_no_answer_is_closed_all_the_same)
{
    open_session();
    wait_for(world.settings.tx);
    assert_true(world.told[RO_UNANSWERED]);
    ro_end_call(&world.session);
    assert_int_equal(world.request.type, REQUEST_TERMINATION);
}

TEST(whatever_the_delays_the_debit_is_the_duration_and_within_the_credit)
{
    for (uint64_t turn = 0; turn < 2000; turn++) {
        uint64_t seed = turn;
        uint64_t credit = 1 + random_below(&seed, 300);
        uint64_t largest = 1 + random_below(&seed, 60);
        uint64_t slowness = 1 + random_below(&seed, 40);
        uint64_t steps = random_below(&seed, 1000);

        open_session();
        serve(credit, largest);
        ro_answer_call(&world.session);
        for (uint64_t step = 0; !world.told[RO_FORGOTTEN]; step++) {
            if (step == steps && !world.session.has_ended) {
                ro_end_call(&world.session);
                assert_int_equal(world.session.duration, max_u64((step + 3) / 4, 1));
            }
            if (world.is_unanswered && !random_below(&seed, slowness))
                serve(credit, largest);
            wait_for(SECOND_US / 4);
        }
        assert_true(world.debited == world.session.duration && world.debited <= credit);
    }
    timers_free(&world.timers);
}

TEST(numbers_are_made_international)
{
    const char *same[] = {"+447700900010", "00447700900010", "07700 900010", "+44 (0) 7700-900.010", "447700900010"};
    const char *bad[] = {"", "+", "alice", "+4477009000101234", "0077a", "+0447700900010", "000447700900010"};
    struct number_plan plan;
    char number[IDENTITY_DIGITS_MAX + 1];

    plan_init(&plan);
    plan.country_code = "44";
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        assert_int_equal(plan_normalize(&plan, span_of(same[i]), SPAN_NONE, number), NUMBER_NATIONAL);
        assert_string_equal(number, "447700900010");
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_int_equal(plan_normalize(&plan, span_of(bad[i]), SPAN_NONE, number), NUMBER_INVALID);
    assert_int_equal(plan_normalize(&plan, SPAN("7700900010"), SPAN("+44"), number), NUMBER_NATIONAL);
    assert_int_equal(plan_normalize(&plan, SPAN("0012025550100"), SPAN_NONE, number), NUMBER_FOREIGN);
    assert_int_equal(plan_normalize(&plan, SPAN("1-1-2"), SPAN("+44"), number), NUMBER_EMERGENCY);
    assert_int_equal(plan_normalize(&plan, SPAN("1120"), SPAN_NONE, number), NUMBER_SHORT);
}

TEST(damaged_enum_answers_give_a_routing_number_or_an_error)
{
    const struct span good = SPAN("\0\1\x84\0\0\0\0\1\0\0\0\0\1x\0\0\x23\0\1\0\0\0\x3c\0\x36\0\1\0\1\1u\14E2U+pstn:tel"
                                  "\41!^(.*)$!tel:\\1;npdi;rn=+44-77-d1!\0");
    struct enum_answer answer;
    uint64_t seed = 1;

    assert_int_equal(naptr_read(good, "447700900011", &answer), 0);
    assert_true(!strcmp(answer.routing_number, "+4477D1") && answer.ttl_s == 60);
    for (int turn = 0; turn < 20000; turn++) {
        size_t len = turn % 4 ? good.len : 1 + random_below(&seed, good.len);
        uint8_t *bytes = memcpy(malloc(len), good.data, len);
        random_damage(&seed, bytes, len);
        if (!naptr_read((struct span){bytes, len}, "447700900011", &answer))
            assert_int_equal(strspn(answer.routing_number, "+0123456789ABCDEF"), strlen(answer.routing_number));
        free(bytes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_reports_nothing_at_answer_renews_ahead_and_ends_with_the_last_grant),
        cmocka_unit_test(an_opening_with_no_answer_is_closed_all_the_same),
        cmocka_unit_test(whatever_the_delays_the_debit_is_the_duration_and_within_the_credit),
        cmocka_unit_test(numbers_are_made_international),
        cmocka_unit_test(damaged_enum_answers_give_a_routing_number_or_an_error),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
