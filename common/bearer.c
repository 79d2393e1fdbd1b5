#include "common/bearer.h"

#include <errno.h>

#include "common/number.h"

_Static_assert(sizeof(struct bearer) == 256, "struct bearer must have no padding");

const char *const payment_names[] = {"", "prepaid", "postpaid", NULL};
const char *const mode_names[] = {"volume", "time", "event", "free", "external", NULL};

static const char *const rat_names[] = {
    [1] = "utran",  [2] = "geran",   [3] = "wlan",   [4] = "gan",   [5] = "hspa",
    [6] = "eutran", [7] = "virtual", [8] = "nb-iot", [9] = "lte-m", [10] = "nr",
};

const char *bearer_rat_name(uint8_t rat)
{
    return rat < COUNT_OF(rat_names) ? rat_names[rat] : NULL;
}

int bearer_rat_parse(struct span text, uint8_t *rat)
{
    uint64_t number = 0;

    for (size_t i = 1; i < COUNT_OF(rat_names); i++)
        if (span_equal_nocase(text, span_of(rat_names[i])))
            number = i;
    if (!number && (number_parse(text, UINT8_MAX, &number) < 0 || !number))
        return -EINVAL;
    *rat = (uint8_t)number;
    return 0;
}

int bearer_identity_parse(struct span text, char *out)
{
    char digits[IDENTITY_DIGITS_MAX + 1] = {0};
    size_t count = 0;

    /* A spreadsheet user types an apostrophe to keep leading zeros. */
    if (span_starts(text, SPAN("'")))
        text = span_after(text, 1);
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = text.data[i];
        if (ascii_is_digit(c) && count < IDENTITY_DIGITS_MAX)
            digits[count++] = (char)c;
        else if (c != ' ' && c != '-' && c != '(' && c != ')' && (c != '+' || count))
            return -EINVAL;
    }
    if (!count)
        return -EINVAL;
    memcpy(out, digits, sizeof digits);
    return 0;
}

bool bearer_same_person(const struct bearer *a, const struct bearer *b)
{
    if (a->imsi[0] && b->imsi[0])
        return !strcmp(a->imsi, b->imsi);
    return a->msisdn[0] && !strcmp(a->msisdn, b->msisdn);
}
