#include "tests/unit/unit.h"

#include <sched.h>
#include <time.h>

#include "common/clock.h"
#include "common/hash_index.h"
#include "common/heap.h"
#include "common/ring.h"
#include "common/thread.h"
#include "dataplane/rules/range_set.h"

#define MESSAGES 200000

TEST(times_agree_with_libc_and_read_back)
{
    uint64_t seed = 1;

    for (int i = 0; i < 100000; i++) {
        uint64_t time_us = random_below(&seed, CLOCK_MAX_US);
        uint64_t read_us;
        char expected[32];
        strftime(expected, sizeof expected, "%Y-%m-%dT%H:%M:%S", gmtime(&(time_t){(time_t)(time_us / SECOND_US)}));
        struct clock_text text = clock_text(time_us);
        assert_memory_equal(text.text, expected, strlen(expected));
        assert_int_equal(clock_parse(span_of(text.text), &read_us), 0);
        assert_int_equal(read_us, time_us);
    }
}

TEST(times_take_offsets_and_refuse_nonsense)
{
    const char *bad[] = {
        "2026-02-29T00:00:00Z", "2026-13-01T00:00:00Z", "2026-00-01T00:00:00Z",  "2026-01-01T24:00:00Z",
        "2026-01-01T00:00:00",  "1969-12-31T23:59:59Z", "2026-01-01T00:00:00Zx", ""};
    uint64_t time_us;

    assert_int_equal(clock_parse(SPAN("1970-01-02T01:30:00.5+01:30"), &time_us), 0);
    assert_int_equal(time_us, DAY_US + SECOND_US / 2);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_true(clock_parse(span_of(bad[i]), &time_us) < 0);
}

static bool index_has(const struct hash_index *index, uint32_t hash, uint32_t item)
{
    struct hash_cursor cursor = hash_index_find(hash);
    uint32_t found;

    while ((found = hash_index_next(index, &cursor)) && found != item)
        continue;
    return found;
}

TEST(an_index_matches_a_model_under_heavy_collisions)
{
    bool present[2000] = {0};
    struct hash_index index;
    uint64_t seed = 2;

    hash_index_init(&index, 0);
    for (int i = 0; i < 50000; i++) {
        uint32_t item = 1 + (uint32_t)random_below(&seed, COUNT_OF(present) - 1);
        uint32_t hash = UINT32_MAX - item % 300; /* also makes the runs wrap around the end */
        assert_int_equal(index_has(&index, hash, item), present[item]);
        (present[item] ? hash_index_remove : hash_index_insert)(&index, hash, item);
        present[item] = !present[item];
    }
    hash_index_free(&index);
}

TEST(heap_blocks_never_overlap)
{
    uint32_t blocks[200] = {0};
    size_t sizes[200] = {0};
    struct heap heap;
    uint64_t seed = 3;

    heap_init(&heap, 512 * KIB);
    for (int turn = 0; turn < 20000; turn++) {
        size_t i = random_below(&seed, COUNT_OF(blocks));
        for (size_t at = 0; blocks[i] && at < sizes[i]; at += 7)
            assert_int_equal(((uint8_t *)heap_at(&heap, blocks[i]))[at], i);
        heap_give(&heap, blocks[i], sizes[i]);
        sizes[i] = random_below(&seed, (uint64_t)1 << random_below(&seed, 18));
        if ((blocks[i] = heap_take(&heap, sizes[i])))
            memset(heap_at(&heap, blocks[i]), (int)i, sizes[i]);
    }
    assert_true(heap.refusals > 0);
    heap_free(&heap);
}

static void *produce(void *ring)
{
    for (size_t i = 0; i < MESSAGES; i++) {
        memset(ring_reserve_wait(ring, 1 + i % 300), (int)(i & 255), 1 + i % 300);
        if (i % 5 == 4)
            ring_publish(ring);
    }
    return NULL;
}

TEST(a_ring_delivers_whole_messages_in_order)
{
    struct ring ring;

    ring_init(&ring, 64 * KIB);
    pthread_t producer = thread_start("producer", produce, &ring);
    for (size_t i = 0; i < MESSAGES; i++) {
        const uint8_t *message;
        while (!(message = ring_next(&ring)))
            sched_yield();
        assert_true(message[0] == (i & 255) && message[i % 300] == (i & 255));
        ring_release(&ring);
    }
    pthread_join(producer, NULL);
    ring_free(&ring);
}

TEST(a_range_set_holds_exactly_its_ranges)
{
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct range_set set = {0};
        bool model[260] = {0};
        uint64_t dice = seed;
        for (uint64_t left = seed % 30; left; left--) {
            uint64_t first = random_below(&dice, 250);
            uint64_t len = 1 + random_below(&dice, 10);
            range_set_add(&set, first, first + len - 1);
            memset(model + first, true, len);
        }
        range_set_seal(&set);
        for (size_t value = 0; value < COUNT_OF(model); value++)
            assert_int_equal(range_set_contains(&set, value), model[value]);
        range_set_free(&set);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(times_agree_with_libc_and_read_back),
        cmocka_unit_test(times_take_offsets_and_refuse_nonsense),
        cmocka_unit_test(an_index_matches_a_model_under_heavy_collisions),
        cmocka_unit_test(heap_blocks_never_overlap),
        cmocka_unit_test(a_ring_delivers_whole_messages_in_order),
        cmocka_unit_test(a_range_set_holds_exactly_its_ranges),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
