#include "cdr/fields.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"

#define NESTING_MAX 16

const struct field_info field_infos[FIELD_COUNT] = {
#define X(name, type) {{(const uint8_t *)#name, sizeof #name - 1}, TYPE_##type},
    RECORD_FIELDS(X)
#undef X
};

struct parser {
    struct fields *fields;
    const uint8_t *at, *end;
    uint8_t *spare;
};

int fields_refuse(struct fields *fields, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    vsnprintf(fields->problem, sizeof fields->problem, format, args);
    va_end(args);
    return -EINVAL;
}

/* Members usually come in our own order, so the search starts after the last one found. */
static enum field find_from(struct span name, unsigned start)
{
    for (unsigned i = start; i < start + FIELD_COUNT; i++) {
        unsigned field = i < FIELD_COUNT ? i : i - FIELD_COUNT;
        if (name.len == field_infos[field].name.len && name.data[0] == field_infos[field].name.data[0] &&
            span_equal(name, field_infos[field].name))
            return field;
    }
    return FIELD_COUNT;
}

enum field field_find(struct span name)
{
    return find_from(name, 0);
}

/* The next character that is not white space, or 0 at the end. */
static uint8_t peek(struct parser *parser)
{
    while (parser->at < parser->end && (*parser->at == ' ' || *parser->at == '\t' || *parser->at == '\r'))
        parser->at++;
    return parser->at < parser->end ? *parser->at : 0;
}

static bool take(struct parser *parser, uint8_t expected)
{
    bool found = peek(parser) == expected;
    parser->at += found;
    return found;
}

/* Passes over a string. `*is_plain` says that its bytes are its text. */
static inline bool skip_string(struct parser *parser, bool *is_plain)
{
    const uint8_t *at = parser->at + 1;

    at += text_plain_len((struct span){at, (size_t)(parser->end - at)});

    for (*is_plain = true; at < parser->end && *at != '"'; at++) {
        if (UNLIKELY(*at == '\\' || *at < ' ' || *at >= 0x80)) {
            *is_plain = false;
            at += *at == '\\' && at + 1 < parser->end;
        }
    }
    parser->at = at + (at < parser->end);
    return at < parser->end;
}

/* Whatever is not plain goes to jansson, which has the last word on what is valid. */
static bool check_slowly(struct parser *parser, const uint8_t *start, struct span *value)
{
    json_t *parsed = json_loadb((const char *)start, (size_t)(parser->at - start),
                                JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, NULL);

    if (json_is_string(parsed)) {
        *value = (struct span){parser->spare, json_string_length(parsed)};
        parser->spare = mempcpy(parser->spare, json_string_value(parsed), value->len);
    }
    json_decref(parsed);
    return parsed;
}

static bool read_string(struct parser *parser, struct span *text)
{
    bool is_plain;

    if (peek(parser) != '"')
        return false;
    const uint8_t *start = parser->at;
    if (!skip_string(parser, &is_plain))
        return false;
    *text = (struct span){start + 1, (size_t)(parser->at - start) - 2};
    return is_plain || check_slowly(parser, start, text);
}

static bool read_other(struct parser *parser, struct span *value)
{
    const uint8_t *start = parser->at;
    bool is_plain;

    for (int depth = 0; parser->at < parser->end && (depth || (*parser->at != ',' && *parser->at != '}'));) {
        uint8_t c = *parser->at;
        depth += (c == '[' || c == '{') - (c == ']' || c == '}');
        if (depth > NESTING_MAX || !c || (c == '"' && !skip_string(parser, &is_plain)))
            return false;
        parser->at += c != '"';
    }
    *value = span_trim((struct span){start, (size_t)(parser->at - start)});
    return (number_is_digits(*value, 1, NUMBER_TEXT_MAX) && start[0] != '0' && start + value->len == parser->at) ||
           span_equal((struct span){start, (size_t)(parser->at - start)}, SPAN("0")) ||
           check_slowly(parser, start, value);
}

static int store(struct fields *fields, enum field field, uint8_t first, struct span value)
{
    static const char *const type_names[] = {"a string", "a number", "true or false", "a list"};
    enum field_type type = first == '"'                   ? TYPE_TEXT
                           : first == '['                 ? TYPE_LIST
                           : first == 't' || first == 'f' ? TYPE_BOOLEAN
                                                          : TYPE_NUMBER;

    if (fields->of[field].data)
        return fields_refuse(fields, "%s appears twice", field_infos[field].name.data);
    if (first != 'n' && (type != field_infos[field].type || first == '{'))
        return fields_refuse(fields, "%s must be %s", field_infos[field].name.data,
                             type_names[field_infos[field].type]);
    fields->of[field] = first == 'n' ? SPAN("") : value;
    return 0;
}

int fields_from_json(struct fields *fields, struct span line)
{
    struct parser parser = {fields, line.data, line.data + line.len, fields->spare};
    unsigned next = 0;

    memset(fields->of, 0, sizeof fields->of);
    if (line.len > RECORD_LINE_MAX)
        return fields_refuse(fields, "longer than %zu KiB", RECORD_LINE_MAX / KIB);
    bool valid = take(&parser, '{');
    for (bool more = valid && peek(&parser) != '}'; more; more = take(&parser, ',')) {
        struct span name;
        struct span value;
        valid = read_string(&parser, &name) && take(&parser, ':');
        uint8_t first = peek(&parser);
        if (!(valid = valid && (first == '"' ? read_string(&parser, &value) : read_other(&parser, &value))))
            break;
        enum field field = find_from(name, next);
        if (field == FIELD_COUNT)
            continue;
        if (store(fields, field, first, value) < 0)
            return -EINVAL;
        next = field + 1;
    }
    if (!valid || !take(&parser, '}') || peek(&parser) || parser.at < parser.end)
        return fields_refuse(fields, "not a JSON object, or nested deeper than %d: see column %td", NESTING_MAX,
                             parser.at - line.data + 1);
    return 0;
}

int fields_number(struct fields *fields, enum field field, uint64_t max, uint64_t *value)
{
    *value = 0;
    if (fields->of[field].len && number_parse(fields->of[field], max, value) < 0)
        return fields_refuse(fields, "%s must be a whole number from 0 to %" PRIu64, field_infos[field].name.data, max);
    return 0;
}

int fields_time(struct fields *fields, enum field field, uint64_t *time_us)
{
    if (clock_parse(fields->of[field], time_us) < 0)
        return fields_refuse(fields, "%s must be a time such as 2026-01-31T12:00:00Z", field_infos[field].name.data);
    return 0;
}
