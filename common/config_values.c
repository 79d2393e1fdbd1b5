/* Readers for the single values of a configuration file. */
#include <inttypes.h>
#include <stdio.h>

#include "common/address.h"
#include "common/clock.h"
#include "common/config.h"
#include "common/number.h"
#include "common/text.h"

#define EXPECTED_MAX 256

int config_string(struct config_value value, const struct config_field *field, void *out)
{
    struct span text = config_text(value);

    if (!text.len)
        return config_expected(value, "text");
    if (field->max && text.len > field->max)
        return config_fail(value, "expected at most %" PRIu64 " characters", field->max);
    *(const char **)out = (const char *)text.data;
    return 0;
}

int config_bool(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", NULL};
    int choice = text_choose(config_text(value), words);

    if (choice < 0)
        return config_expected(value, "true or false");
    *(bool *)out = choice % 2;
    return 0;
}

static int reject_range(struct config_value value, const char *what, uint64_t min, uint64_t max, const char *unit)
{
    char expected[EXPECTED_MAX];
    snprintf(expected, sizeof expected, "%s from %" PRIu64 " to %" PRIu64 "%s", what, min, max, unit);
    return config_expected(value, expected);
}

int config_u32(struct config_value value, const struct config_field *field, void *out)
{
    uint64_t max = field->max ? field->max : UINT32_MAX;
    uint64_t number;

    if (number_parse(config_text(value), max, &number) < 0 || number < field->min)
        return reject_range(value, "a whole number", field->min, max, "");
    *(uint32_t *)out = (uint32_t)number;
    return 0;
}

int config_duration(struct config_value value, const struct config_field *field, void *out)
{
    uint64_t *duration_us = out;

    if (number_parse_duration(config_text(value), duration_us) < 0)
        return config_expected(value, "a duration such as 30s, 5m, 2h or 7d");
    if (*duration_us < field->min || *duration_us > field->max)
        return reject_range(value, "a duration", field->min / SECOND_US, field->max / SECOND_US, " seconds");
    return 0;
}

int config_size(struct config_value value, const struct config_field *field, void *out)
{
    uint64_t *bytes = out;

    if (number_parse_size(config_text(value), bytes) < 0)
        return config_expected(value, "a size such as 1500, 50MB or 64MiB");
    if (*bytes < field->min || *bytes > field->max)
        return reject_range(value, "a size", field->min, field->max, " bytes");
    return 0;
}

int config_choice(struct config_value value, const struct config_field *field, void *out)
{
    char expected[EXPECTED_MAX] = "one of";
    int choice = text_choose(config_text(value), field->choices);

    if (choice >= 0 && config_text(value).len) {
        *(uint8_t *)out = (uint8_t)choice;
        return 0;
    }
    for (const char *const *name = field->choices; *name; name++) {
        size_t used = strlen(expected);
        if (**name)
            snprintf(expected + used, sizeof expected - used, " %s%s", *name, name[1] ? "," : "");
    }
    return config_expected(value, expected);
}

int config_plmn(struct config_value value, const struct config_field *field, void *out)
{
    struct span text = config_text(value);
    struct span digits = span_head(text, span_find(text, '*'));

    if (!number_is_digits(digits, digits.len == text.len ? 5 : 0, 6) || text.len > digits.len + 1)
        return config_expected(value, "MCC and MNC such as 23415, or the start of them such as 234*");
    return config_string(value, field, out);
}

int config_address(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return address_parse(config_text(value), out) < 0 ? config_expected(value, "an IP address") : 0;
}

int config_prefix(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    if (prefix_parse(config_text(value), out) < 0)
        return config_expected(value, "an address or a prefix such as 198.51.100.0/24");
    return 0;
}
