#include "tests/unit/unit.h"

#include <jansson.h>

#include "cdr/fields.h"
#include "cdr/record.h"

static struct fields fields;

TEST(any_url_stays_one_line_and_reads_back)
{
    struct record *record = memory_alloc(sizeof *record + 200);
    uint64_t seed = 1;

    for (int turn = 0; turn < 20000; turn++) {
        record->url_len = (uint16_t)(1 + random_below(&seed, 200));
        memset(record->text, 'a', record->url_len);
        random_damage(&seed, record->text, record->url_len);
        char *line = memory_alloc(record_encoded_max(record));
        struct span text = {(uint8_t *)line, (size_t)(record_encode(line, record) - line) - 1};
        json_t *parsed = json_loadb(line, text.len, JSON_ALLOW_NUL, NULL);
        json_t *exact = json_stringn((char *)record->text, record->url_len); /* NULL unless it is UTF-8 */
        json_t *url = json_object_get(parsed, "url");

        assert_int_equal(span_find(text, '\n'), text.len);
        assert_true(url && (!exact || json_equal(url, exact)));
        assert_int_equal(fields_from_json(&fields, text), 0);
        assert_true(span_equal(fields.of[FIELD_url],
                               (struct span){(uint8_t *)json_string_value(url), json_string_length(url)}));
        json_decref(exact);
        json_decref(parsed);
        free(line);
    }
    free(record);
}

TEST(the_parser_accepts_nothing_that_jansson_refuses)
{
    const struct span original =
        SPAN("{\"v\":1, \"id\":\"a\\u00e9\",\"bytes_up\":120,\"bytes_down\":0,\"settled\":true,"
             "\"flags\":[\"gap\",\"]\"],\"later\":{\"x\":[1.5e3,null]},\"msisdn\":\"44\"}");
    uint64_t seed = 2;
    int accepted = 0;

    for (int turn = 0; turn < 200000; turn++) {
        size_t len = random_below(&seed, 8) ? original.len : 1 + random_below(&seed, original.len);
        uint8_t *line = memcpy(memory_alloc(len), original.data, len);
        random_damage(&seed, line, len);
        if (!fields_from_json(&fields, (struct span){line, len})) {
            json_t *parsed = json_loadb((char *)line, len, JSON_ALLOW_NUL, NULL);
            uint64_t bytes;
            if (!parsed)
                fail_msg("%.*s", (int)len, line);
            if (!fields_number(&fields, FIELD_bytes_up, INT64_MAX, &bytes))
                assert_int_equal(bytes, json_integer_value(json_object_get(parsed, "bytes_up")));
            json_decref(parsed);
            accepted++;
        }
        free(line);
    }
    assert_true(accepted > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_url_stays_one_line_and_reads_back),
        cmocka_unit_test(the_parser_accepts_nothing_that_jansson_refuses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
