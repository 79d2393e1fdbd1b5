#include "tests/unit/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "cdr/spool_format.h"

#define FIRST_SEGMENT "0000000000000001.spool"

static struct spool *open_spool(const char *directory, uint64_t size_max)
{
    struct spool *spool = NULL;
    assert_int_equal(spool_open(directory, size_max, &spool), 0);
    return spool;
}

static void fill(const char *directory)
{
    struct spool *spool = open_spool(directory, 0);

    assert_int_equal(spool_append(spool, SPAN("one\n")) | spool_append(spool, SPAN("two\n")) |
                         spool_append(spool, SPAN("six\n")),
                     0);
    spool_close(spool);
}

/* Reads all that is undelivered, and marks it delivered. */
static void expect_contents(struct spool *spool, const char *expected)
{
    struct spool_mark mark = spool_mark(spool);
    struct buffer all = {0};
    struct buffer entry = {0};

    while (spool_read(spool, &mark.position, &entry) > 0)
        buffer_append(&all, buffer_span(&entry));
    *buffer_reserve(&all, 1) = '\0';
    assert_string_equal((char *)all.data, expected);
    assert_int_equal(spool_set_mark(spool, &mark), 0);
    assert_true(spool_is_delivered(spool));
    buffer_free(&entry);
    buffer_free(&all);
}

static int open_file(const char *directory, const char *name)
{
    char *path = memory_format("%s/%s", directory, name);
    int fd = open(path, O_RDWR);

    free(path);
    return fd;
}

static void overwrite(const char *directory, const char *name, off_t offset, char byte)
{
    int fd = open_file(directory, name);
    assert_int_equal(pwrite(fd, &byte, 1, offset), 1);
    close(fd);
}

static void a_tail_torn_at_any_byte_keeps_the_whole_entries(void **state)
{
    const off_t entry_len = ENTRY_HEADER_LEN + 4;

    for (off_t len = 0; len < 8 + 3 * entry_len; len++) {
        char *directory = memory_format("%s/%d", (char *)*state, (int)len);
        fill(directory);
        int fd = open_file(directory, FIRST_SEGMENT);
        assert_int_equal(ftruncate(fd, len), 0);
        close(fd);
        struct spool *spool = open_spool(directory, 0);
        assert_int_equal(spool_append(spool, SPAN("new\n")), 0);
        expect_contents(spool, len < 8 + entry_len       ? "new\n"
                               : len < 8 + 2 * entry_len ? "one\nnew\n"
                                                         : "one\ntwo\nnew\n");
        spool_close(spool);
        free(directory);
    }
}

static void damage_costs_one_entry_and_the_file_is_kept(void **state)
{
    fill(*state);
    overwrite(*state, FIRST_SEGMENT, 8 + 16 + 5, 'X');
    struct spool *spool = open_spool(*state, 0);
    expect_contents(spool, "one\nsix\n");
    spool_close(spool);
    assert_true(open_file(*state, "0000000000000001.damaged") >= 0 && open_file(*state, FIRST_SEGMENT) < 0);
}

static void a_torn_mark_falls_back_to_the_one_before(void **state)
{
    struct buffer entry = {0};

    fill(*state);
    struct spool *spool = open_spool(*state, 0); /* each opening writes a mark, so the next ones are 3 and 4 */
    struct spool_mark mark = spool_mark(spool);
    for (int i = 0; i < 2; i++)
        assert_true(spool_read(spool, &mark.position, &entry) == 1 && !spool_set_mark(spool, &mark));
    spool_close(spool);
    overwrite(*state, "mark", 20, 'X');
    spool = open_spool(*state, 0);
    expect_contents(spool, "two\nsix\n");
    spool_close(spool);
    buffer_free(&entry);
}

static void a_full_spool_has_room_again_once_delivered(void **state)
{
    struct spool *spool = open_spool(*state, 60);
    struct spool *second;

    assert_int_equal(spool_open(*state, 0, &second), -EBUSY);
    for (int round = 0; round < 3; round++) {
        assert_int_equal(spool_append(spool, SPAN("one\n")) | spool_append(spool, SPAN("two\n")), 0);
        assert_int_equal(spool_append(spool, SPAN("six\n")), -ENOSPC);
        expect_contents(spool, "one\ntwo\n");
    }
    spool_close(spool);
}

static void a_newer_format_is_refused(void **state)
{
    struct spool *spool;

    fill(*state);
    overwrite(*state, FIRST_SEGMENT, 7, SPOOL_VERSION + 1);
    assert_int_equal(spool_open(*state, 0, &spool), -EPROTO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCRATCH_TEST(a_tail_torn_at_any_byte_keeps_the_whole_entries),
        SCRATCH_TEST(damage_costs_one_entry_and_the_file_is_kept),
        SCRATCH_TEST(a_torn_mark_falls_back_to_the_one_before),
        SCRATCH_TEST(a_full_spool_has_room_again_once_delivered),
        SCRATCH_TEST(a_newer_format_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
