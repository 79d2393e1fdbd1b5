#include "common/money.h"

#include <errno.h>

#include "common/number.h"
#include "common/text.h"

#define DECIMALS 6
#define CELL_MAX 40

struct money_text money_text(money amount)
{
    struct money_text result = {"-"};
    uint64_t size = amount < 0 ? -(uint64_t)amount : (uint64_t)amount;
    char *point = number_format(result.text + (amount < 0), size / MONEY_UNIT);
    char *end = number_format(point, MONEY_UNIT + size % MONEY_UNIT); /* its leading 1 makes way for the point */

    *point = '.';
    while (end > point + 3 && end[-1] == '0')
        end--;
    *end = '\0';
    return result;
}

int money_parse(struct span text, money *amount)
{
    bool negative = span_starts(text, SPAN("-"));
    struct span fraction = span_after(text, negative || span_starts(text, SPAN("+")));
    struct span whole = span_cut(&fraction, '.');
    uint64_t units = 0;
    uint64_t millionths = 0;

    if ((!whole.len && !fraction.len) || fraction.len > DECIMALS ||
        (whole.len && number_parse(whole, MONEY_MAX / MONEY_UNIT - 1, &units) < 0) ||
        (fraction.len && number_parse(fraction, MONEY_UNIT, &millionths) < 0))
        return -EINVAL;
    for (size_t i = fraction.len; i < DECIMALS; i++)
        millionths *= 10;
    *amount = (money)(units * MONEY_UNIT + millionths) * (negative ? -1 : 1);
    return 0;
}

/* The character that marks decimals, 0 when all marks separate thousands, or -EDOM. */
static int find_decimal_mark(struct span text, bool point_is_sure)
{
    size_t last = text.len;
    size_t marks = 0;

    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '.' || text.data[i] == ',') {
            last = i;
            marks++;
        }
    }
    if (!marks || span_find(text, text.data[last]) != last)
        return 0;
    bool could_be_thousands = marks == 1 && text.len - last == 4 && last >= 1 && last <= 3 && text.data[0] != '0';
    return could_be_thousands && !(point_is_sure && text.data[last] == '.') ? -EDOM : text.data[last];
}

int money_parse_cell(struct span text, bool point_is_sure, money *amount)
{
    uint8_t plain[CELL_MAX + 1] = "+";
    size_t len = 1;

    if (span_starts(text, SPAN("-")) || span_starts(text, SPAN("+"))) {
        plain[0] = text.data[0];
        text = span_after(text, 1);
    }
    int mark = text.len > CELL_MAX ? -EINVAL : find_decimal_mark(text, point_is_sure);
    if (mark < 0)
        return mark;
    for (bool in_fraction = false; text.len;) {
        uint8_t c = text.data[0];
        size_t width = span_starts(text, SPAN("\xc2\xa0")) ? 2 : span_starts(text, SPAN("\xe2\x80\xaf")) ? 3 : 1;
        bool groups = c != mark && (width > 1 || c == '.' || c == ',' || c == ' ' || c == '\'');
        text = span_after(text, width);
        /* A group has exactly three digits. */
        if (groups && (in_fraction || len == 1 || !number_is_digits(span_head(text, 3), 3, 3) ||
                       (text.len > 3 && ascii_is_digit(text.data[3]))))
            return -EINVAL;
        if (!groups)
            plain[len++] = c == mark ? '.' : c;
        in_fraction |= c == mark;
    }
    return money_parse((struct span){plain, len}, amount);
}

int config_money(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    money *amount = out;

    if (money_parse(config_text(value), amount) < 0 || *amount < 0)
        return config_expected(value, "an amount such as 0.20, with a point and at most six decimals");
    return 0;
}
