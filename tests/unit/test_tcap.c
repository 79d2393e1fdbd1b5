/* BER, and MAP dialogues on a fake clock. */
#include "tests/unit/unit.h"

#include "common/clock.h"
#include "sig/ss7/map.h"

static struct unitdata sent;
static struct map_answer answer;
static size_t answers;

static bool send_message(const struct unitdata *message)
{
    assert_true(ber_is_well_formed(ber_written(&message->data)));
    sent = *message;
    return true;
}

static void on_answer(struct map_query *query UNUSED, const struct map_answer *received)
{
    answer = *received;
    answers++;
}

TEST(nesting_has_a_limit_in_both_forms)
{
    struct ber_writer definite = {0};
    uint8_t indefinite[4 * (BER_DEPTH_MAX + 1)] = {0};

    for (size_t depth = 1; depth <= BER_DEPTH_MAX + 1; depth++) {
        ber_wrap(&definite, 0, BER_SEQUENCE);
        store_be16(indefinite + 2 * (depth - 1), 0x3080);
        assert_int_equal(ber_is_well_formed(ber_written(&definite)), depth <= BER_DEPTH_MAX);
        assert_int_equal(ber_is_well_formed((struct span){indefinite, 4 * depth}), depth <= BER_DEPTH_MAX);
        assert_false(ber_is_well_formed((struct span){indefinite, 4 * depth - 1}));
    }
}

TEST(whatever_comes_each_question_is_answered_once_and_nothing_stays_open)
{
    const struct span good[] = {
        SPAN("\x65\x2a\x48\x01\x07\x49\x04....\x6c\x80\xa2\x1b\x02\x01\x01\x30\x16\x02\x01\x16\xa3\x80\x89\x04\x00\x01"
             "\x01\x10\x04\x07\x91\x44\x77\x00\x09\x80\x10\0\0\0\0"),
        SPAN("\x65\x2a\x48\x01\x07\x49\x04....\x6c\x1f\xa2\x1d\x02\x01\x01\x30\x18\x02\x01\x47\x30\x13\x30\x11\xa0\x0f"
             "\x02\x02\x01\x00\xa3\x09\x80\x07\x09\xf1\x21\x12\x34\x56\x78")};
    struct timers timers = {.now_us = DAY_US};
    struct map map = {.global_title = "447700900900"};
    uint64_t seed = 1;

    tcap_init(&map.tcap, send_message, &timers, SECOND_US, 2);
    for (size_t turn = 0; turn < 100000; turn++) {
        struct map_query query;
        struct unitdata reply = {0};
        map_ask(&map, &query, turn % 2 ? MAP_ANY_TIME_INTERROGATION : MAP_SEND_ROUTING_INFO, "447700900001", on_answer);
        ber_put_raw(&reply.data, good[turn % 2]);
        memcpy(reply.data.bytes + 7, sent.data.bytes + 4, 4);
        if (turn > 1) {
            random_damage(&seed, reply.data.bytes, reply.data.len);
            reply.data.len -= turn % 5 ? 0 : random_below(&seed, reply.data.len);
        }
        tcap_receive(&map.tcap, &reply);
        timers_advance(&timers, timers.now_us + SECOND_US);
        assert_true(answers == turn + 1 && !map.tcap.open.used && !timers.count);
        if (turn < 2)
            assert_string_equal(turn ? answer.location.cell : answer.roaming_number,
                                turn ? "9011212345678" : "+447700900801");
    }
    tcap_free(&map.tcap);
    timers_free(&timers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nesting_has_a_limit_in_both_forms),
        cmocka_unit_test(whatever_comes_each_question_is_answered_once_and_nothing_stays_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
