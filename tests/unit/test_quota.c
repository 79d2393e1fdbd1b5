/* Inline's quotas on a fake clock. */
#include "tests/unit/unit.h"

#include "common/clock.h"
#include "dataplane/credit/table.h"

static struct enforcement settings;
static struct credit_table table;

static struct claim open_quota(const char *directory, uint8_t unit)
{
    enforcement_init(&settings);
    assert_int_equal(credit_table_open(&table, &settings, directory, 10), 0);
    return (struct claim){&table, &table.slots[1], credit_find_quota(&table.slots[1], 10, unit), DAY_US};
}

static void grant(struct claim claim, enum quota_state state, uint64_t limit, uint64_t threshold)
{
    claim.slot->quotas[0].reason = REPORT_NONE;
    credit_apply_grant(claim, &(struct link_grant){(uint8_t)state, limit, threshold, ""});
}

TEST(it_waits_asks_early_stops_at_the_byte_and_asks_again_later)
{
    struct claim claim = open_quota(*state, MODE_VOLUME);
    const struct quota *quota = claim.slot->quotas;

    assert_true(credit_take(claim, 60, 0, false) == MUST_WAIT && quota->has_asked);
    grant(claim, QUOTA_GRANTED, 1000, 750);
    assert_true(credit_take(claim, 749, 0, false) == ADMITTED && !quota->has_asked);
    assert_true(credit_take(claim, 1, 1, false) == ADMITTED && quota->reason == REPORT_THRESHOLD);
    grant(claim, QUOTA_FINAL, 2000, UINT64_MAX);
    assert_int_equal(credit_take(claim, 1250, 1, false), ADMITTED);
    assert_true(credit_take(claim, 1, 1, false) == REFUSED && quota->reason == REPORT_FINAL);
    claim.now_us += settings.retry_time - 1;
    assert_true(credit_take(claim, 1, 1, false) == REFUSED && !quota->has_asked);
    claim.now_us++;
    assert_true(credit_take(claim, 1, 1, false) == REFUSED && quota->has_asked);
    assert_true(quota->used[0] == 749 && quota->used[1] == 1251);
    credit_table_close(&table);
}

TEST(a_grant_that_covers_only_what_is_held_is_not_asked_for_again)
{
    struct claim claim = open_quota(*state, MODE_EVENT);

    grant(claim, QUOTA_GRANTED, 1, UINT64_MAX);
    assert_int_equal(credit_take(claim, 1, SET_ASIDE, false), ADMITTED);
    assert_true(credit_take(claim, 1, SET_ASIDE, false) == MUST_WAIT && claim.slot->quotas[0].has_asked);
    grant(claim, QUOTA_GRANTED, 1, UINT64_MAX);
    assert_true(credit_take(claim, 1, SET_ASIDE, false) == MUST_WAIT && !claim.slot->quotas[0].has_asked);
    credit_table_close(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(it_waits_asks_early_stops_at_the_byte_and_asks_again_later),
        SCRATCH_TEST(a_grant_that_covers_only_what_is_held_is_not_asked_for_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
