/* The Gy client's state machine, in dialogues on a fake clock. */
#include "tests/unit/unit.h"

#include "common/clock.h"
#include "control/data/gy.h"

#define ID 77
#define GROUP 10

static struct world {
    struct control_settings settings;
    struct diameter_server servers[2];
    struct timers timers;
    struct gy gy;
    struct buffer stored;
    struct credit_request request; /* the latest of each */
    struct link_message grant, recall;
    size_t server, requests;
    uint64_t used; /* inline's total */
} world;

static void to_ocs(void *context UNUSED, size_t server, const struct credit_request *request)
{
    world.request = *request;
    world.server = server;
    world.requests++;
}

static void to_inline(void *context UNUSED, const struct link_message *message)
{
    if (message->kind == LINK_GRANT || message->kind == LINK_RECALL)
        *(message->kind == LINK_GRANT ? &world.grant : &world.recall) = *message;
}

static void store(void *context UNUSED, uint64_t id UNUSED, struct span state)
{
    world.stored.len = 0;
    buffer_append(&world.stored, state);
}

static bool server_is_open(void *context UNUSED, size_t server UNUSED)
{
    return true;
}

static void start_client(void)
{
    gy_init(&world.gy, &world.settings, &world.timers,
            &(struct gy_port){to_ocs, to_inline, store, server_is_open, NULL}, 4);
}

static void wait_seconds(uint64_t seconds)
{
    timers_advance(&world.timers, world.timers.now_us + seconds * SECOND_US);
    gy_flush(&world.gy);
}

static void answer(uint32_t result, struct service_answer service)
{
    service.key = (struct service_key){.rating_group = GROUP, .has_rating_group = true};
    gy_take_answer(
        &world.gy, world.server, &world.request,
        &(struct credit_answer){.result = result, .service_count = world.request.service_count, .services = {service}});
    gy_flush(&world.gy);
}

static void grant(uint64_t bytes)
{
    answer(RESULT_SUCCESS, (struct service_answer){.granted = units_of(MODE_VOLUME, bytes), .validity_s = 30});
}

static void use(uint64_t bytes, enum report_reason reason)
{
    world.used += bytes;
    gy_take_message(&world.gy,
                    &(struct link_message){LINK_USAGE, .id = ID, .rating_group = GROUP, .reason = (uint8_t)reason,
                                           .usage = {.used = {0, world.used}, .wants_more = true}});
    gy_flush(&world.gy);
}

static uint64_t reported(void)
{
    const struct service_request *service = &world.request.services[0];
    return service->used[USED_ANY_TIME].of[MODE_VOLUME] + service->used[USED_BEFORE_SWITCH].of[MODE_VOLUME];
}

static void restart(void)
{
    gy_free(&world.gy);
    start_client();
    assert_int_equal(gy_load(&world.gy, buffer_span(&world.stored)), 0);
    gy_attach_inline(&world.gy, false);
    gy_flush(&world.gy);
    wait_seconds(0);
}

/* A session with a grant of 1000. */
static int set_up(void **state UNUSED)
{
    world = (struct world){.timers.now_us = DAY_US};
    control_settings_init(&world.settings);
    world.settings.diameter.identity = "control.example";
    world.settings.diameter.servers.items = world.servers;
    world.settings.diameter.servers.count = 2;
    start_client();
    gy_attach_inline(&world.gy, true);
    gy_bind(&world.gy, &(struct binding){.credit = ID});
    gy_flush(&world.gy);
    grant(0);
    use(0, REPORT_EXHAUSTED);
    grant(1000);
    return world.grant.grant.limit != 1000;
}

static int tear_down(void **state UNUSED)
{
    gy_free(&world.gy);
    timers_free(&world.timers);
    buffer_free(&world.stored);
    return 0;
}

TEST(one_request_is_in_flight_and_later_usage_follows)
{
    use(750, REPORT_THRESHOLD);
    size_t requests = world.requests;
    use(250, REPORT_EXHAUSTED);
    assert_true(world.requests == requests && reported() == 750);
    grant(4000);
    assert_true(world.requests == requests + 1 && reported() == 250);
    assert_int_equal(world.grant.grant.limit, 4750);
}

TEST(results_count_at_both_levels)
{
    use(750, REPORT_THRESHOLD);
    answer(RESULT_SUCCESS, (struct service_answer){.granted = units_of(MODE_VOLUME, 50), .is_final = true});
    assert_true(world.grant.grant.state == QUOTA_FINAL && world.grant.grant.limit == 800);
    use(50, REPORT_EXHAUSTED);
    answer(RESULT_SUCCESS, (struct service_answer){.result = RESULT_CREDIT_LIMIT});
    assert_int_equal(world.grant.grant.state, QUOTA_BLOCKED);
    use(0, REPORT_EXHAUSTED);
    answer(RESULT_SUCCESS, (struct service_answer){.result = RESULT_NOT_APPLICABLE});
    assert_int_equal(world.grant.grant.state, QUOTA_OFFLINE);
    use(0, REPORT_EXHAUSTED);
    answer(RESULT_DENIED, (struct service_answer){.granted = units_of(MODE_VOLUME, 50)});
    assert_int_equal(world.grant.grant.state, QUOTA_BLOCKED);
}

TEST(terminate_blocks_at_tx)
{
    world.settings.failure = FAILURE_TERMINATE;
    use(750, REPORT_THRESHOLD);
    wait_seconds(9);
    assert_int_equal(world.grant.grant.state, QUOTA_GRANTED);
    wait_seconds(1);
    assert_true(world.grant.grant.state == QUOTA_BLOCKED && world.server == 0);
}

TEST(retry_asks_the_second_server_before_it_blocks)
{
    use(750, REPORT_THRESHOLD);
    wait_seconds(10);
    assert_true(world.server == 1 && world.request.is_retransmission && reported() == 750);
    assert_int_equal(world.grant.grant.state, QUOTA_GRANTED);
    wait_seconds(10);
    assert_int_equal(world.grant.grant.state, QUOTA_BLOCKED);
}

TEST(continue_allows_once_and_reports_later)
{
    world.settings.failure = FAILURE_CONTINUE;
    use(1000, REPORT_EXHAUSTED);
    wait_seconds(10);
    wait_seconds(10);
    assert_true(world.grant.grant.state == QUOTA_GRANTED && world.grant.grant.limit == 1001000);
    use(1000000, REPORT_EXHAUSTED);
    assert_int_equal(world.grant.grant.state, QUOTA_BLOCKED);
    wait_seconds(1);
    assert_int_equal(reported(), 1000);
    grant(1000);
    assert_int_equal(reported(), 1000000);
}

TEST(a_grant_is_recalled_when_its_validity_ends)
{
    wait_seconds(29);
    assert_int_not_equal(world.recall.kind, LINK_RECALL);
    wait_seconds(1);
    assert_int_equal(world.recall.reason, REPORT_VALIDITY);
}

TEST(a_forgotten_session_is_opened_again_with_its_usage)
{
    use(750, REPORT_THRESHOLD);
    answer(RESULT_UNKNOWN_SESSION, (struct service_answer){0});
    assert_true(world.request.type == REQUEST_INITIAL && world.request.number == 0);
    grant(1000);
    use(10, REPORT_THRESHOLD);
    assert_int_equal(reported(), 760);
}

/* The OCS here takes each request number once, as a real one does. */
TEST(through_silence_and_restarts_each_byte_is_reported_once)
{
    uint64_t seed = 1;
    uint64_t debited = 0;
    uint32_t served = world.request.number;

    for (int step = 0; world.stored.len; step++) {
        uint64_t choice = step < 20000 ? random_below(&seed, 6) : 2 + (uint64_t)step % 3;
        if (step == 20000) {
            gy_end(&world.gy, ID);
            gy_take_message(&world.gy, &(struct link_message){LINK_FINISHED, .id = ID});
        }
        if (choice == 0)
            restart();
        else if (choice == 1 || choice == 5)
            use(random_below(&seed, 2000), choice == 1 ? REPORT_THRESHOLD : REPORT_NONE);
        else if (choice == 2)
            wait_seconds(random_below(&seed, 15));
        if (choice == 3 || choice == 4) {
            debited += world.request.number > served ? reported() : 0;
            served = world.request.number;
        }
        if (choice == 4)
            grant(1 + random_below(&seed, 5000));
        assert_true(step < 21000);
    }
    assert_true(debited && debited == world.used);
}

int main(void)
{
#define DIALOGUE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        DIALOGUE(one_request_is_in_flight_and_later_usage_follows),
        DIALOGUE(results_count_at_both_levels),
        DIALOGUE(terminate_blocks_at_tx),
        DIALOGUE(retry_asks_the_second_server_before_it_blocks),
        DIALOGUE(continue_allows_once_and_reports_later),
        DIALOGUE(a_grant_is_recalled_when_its_validity_ends),
        DIALOGUE(a_forgotten_session_is_opened_again_with_its_usage),
        DIALOGUE(through_silence_and_restarts_each_byte_is_reported_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
