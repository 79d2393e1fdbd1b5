/* Each input with which a fuzz target once failed. The start of its name is the target's. */
#include <glob.h>

#include "common/file.h"
#include "tests/fuzz/targets.h"
#include "tests/unit/unit.h"

static size_t run_findings(const char *pattern, void (*target)(struct span input))
{
    glob_t found = {0};

    glob(pattern, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct buffer input = {0};

        print_message("%s\n", found.gl_pathv[i]);
        assert_int_equal(file_read_all(found.gl_pathv[i], MIB, &input), 0);
        target(buffer_span(&input));
        buffer_free(&input);
    }
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

TEST(no_finding_comes_back)
{
    size_t count = 0;

#define X(name) count += run_findings("tests/fuzz/findings/" #name "-*", fuzz_##name);
    FUZZ_TARGETS(X)
#undef X
    assert_true(count > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_finding_comes_back)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
