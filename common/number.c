#include "common/number.h"

#include <errno.h>

#include "common/clock.h"

struct unit {
    const char *name;
    uint64_t factor;
};

static int parse_in_base(struct span text, uint64_t base, uint64_t max, uint64_t *value)
{
    uint64_t result = 0;

    if (!text.len)
        return -EINVAL;
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = ascii_lower(text.data[i]);
        uint64_t digit = ascii_is_digit(c) ? c - (uint64_t)'0' : c >= 'a' ? c - (uint64_t)'a' + 10 : base;
        if (digit >= base)
            return -EINVAL;
        if (__builtin_mul_overflow(result, base, &result) || __builtin_add_overflow(result, digit, &result))
            return -ERANGE;
    }
    if (result > max)
        return -ERANGE;
    *value = result;
    return 0;
}

int number_parse(struct span text, uint64_t max, uint64_t *value)
{
    return parse_in_base(text, 10, max, value);
}

int number_parse_hex(struct span text, uint64_t max, uint64_t *value)
{
    return parse_in_base(text, 16, max, value);
}

static size_t leading_digits(struct span text)
{
    size_t digits = 0;
    while (digits < text.len && ascii_is_digit(text.data[digits]))
        digits++;
    return digits;
}

bool number_is_digits(struct span text, size_t shortest, size_t longest)
{
    return text.len >= shortest && text.len <= longest && leading_digits(text) == text.len;
}

static int parse_with_unit(struct span text, const struct unit *units, uint64_t *value)
{
    size_t digits = leading_digits(text);
    struct span name = span_trim(span_after(text, digits));

    for (; units->name; units++) {
        if (!span_equal_nocase(name, span_of(units->name)))
            continue;
        int error = number_parse(span_head(text, digits), UINT64_MAX / units->factor, value);
        if (!error)
            *value *= units->factor;
        return error;
    }
    return -EINVAL;
}

int number_parse_duration(struct span text, uint64_t *duration_us)
{
    static const struct unit units[] = {{"", SECOND_US},    {"ms", MILLISECOND_US}, {"s", SECOND_US}, {"m", MINUTE_US},
                                        {"min", MINUTE_US}, {"h", HOUR_US},         {"d", DAY_US},    {0}};
    return parse_with_unit(text, units, duration_us);
}

int number_parse_size(struct span text, uint64_t *bytes)
{
    static const struct unit units[] = {{"", 1},         {"B", 1},           {"kB", 1000},
                                        {"MB", 1000000}, {"GB", 1000000000}, {"KiB", KIB},
                                        {"MiB", MIB},    {"GiB", KIB * MIB}, {0}};
    return parse_with_unit(text, units, bytes);
}

char *number_format(char *out, uint64_t value)
{
    size_t digits = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10)
        digits++;
    for (size_t i = digits; i--; value /= 10)
        out[i] = (char)('0' + value % 10);
    return out + digits;
}

char *number_format_hex(char *out, uint64_t value, size_t digits)
{
    for (size_t i = digits; i--; value >>= 4)
        out[i] = "0123456789abcdef"[value & 15];
    return out + digits;
}

struct number_text number_grouped(uint64_t value)
{
    struct number_text result = {0};
    char digits[NUMBER_TEXT_MAX] = {0};
    size_t count = (size_t)(number_format(digits, value) - digits);
    char *out = result.text;

    for (size_t i = 0; i < count; i++) {
        if (i && (count - i) % 3 == 0)
            *out++ = ',';
        *out++ = digits[i];
    }
    return result;
}
