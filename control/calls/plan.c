#include "control/calls/plan.h"

#include <stdio.h>

#include "common/number.h"

#define DIALLED_MAX 32

void plan_init(struct number_plan *plan)
{
    static const char *emergency[] = {"112", "911"};

    *plan = (struct number_plan){"", "0", "00", .emergency = {emergency, COUNT_OF(emergency)}};
}

int plan_read_digits(struct config_value value, const struct config_field *field, void *out)
{
    struct span text = config_text(value);
    char *parsed = config_alloc(value.config, ROUTING_NUMBER_SIZE);

    *(const char **)out = parsed + 1;
    if (!text.len && field->min)
        return 0;
    if (routing_number_parse(text, SPAN_NONE, parsed) < 0 ||
        (!field->max && !number_is_digits(span_of(parsed + 1), 1, IDENTITY_DIGITS_MAX)))
        return config_expected(value, "the digits that such numbers start with");
    return 0;
}

static int read_name(struct config_value value, const struct config_field *field, void *out)
{
    return config_text(value).len > NETWORK_NAME_MAX ? config_expected(value, "a name of up to 32 bytes")
                                                     : config_string(value, field, out);
}

static const struct config_field network_fields[] = {
    {CONFIG_FIELD(struct network, name, read_name), .required = true},
    {CONFIG_FIELD(struct network, home, config_bool)},
    {CONFIG_LIST(struct network, ranges, plan_read_digits)},
    {CONFIG_LIST(struct network, routing_numbers, plan_read_digits), .max = true},
    {0},
};

const struct config_field plan_fields[] = {
    {CONFIG_FIELD(struct number_plan, country_code, plan_read_digits), .required = true},
    {CONFIG_FIELD(struct number_plan, national_prefix, plan_read_digits), .min = true},
    {CONFIG_FIELD(struct number_plan, international_prefix, plan_read_digits)},
    {CONFIG_LIST(struct number_plan, emergency, plan_read_digits)},
    {CONFIG_LIST(struct number_plan, networks, config_section), .fields = network_fields},
    {0},
};

/* Empty unless it is all digits and separators. In +44 (0) 20, the bracket is not dialled. */
static struct span digits_of(struct span text, uint8_t out[DIALLED_MAX])
{
    bool is_global = span_starts(text, SPAN("+"));
    size_t len = 0;

    for (size_t i = is_global; i < text.len; i++) {
        if (is_global && span_starts(span_after(text, i), SPAN("(0)")))
            i += 2;
        else if (ascii_is_digit(text.data[i]) && len < DIALLED_MAX)
            out[len++] = text.data[i];
        else if (!text.data[i] || !strchr("-.() /", text.data[i]))
            return SPAN_NONE;
    }
    return (struct span){out, len};
}

enum number_kind plan_normalize(const struct number_plan *plan, struct span dialled, struct span context, char *out)
{
    uint8_t storage[2][DIALLED_MAX];
    struct span digits = digits_of(dialled, storage[0]);
    struct span country = span_of(plan->country_code);
    struct span national = span_of(plan->national_prefix);
    struct span international = span_of(plan->international_prefix);
    struct span before = SPAN_NONE;

    span_to_string(digits, out, IDENTITY_DIGITS_MAX + 1);
    if (text_matches_any(&plan->emergency, digits))
        return NUMBER_EMERGENCY;
    if (!span_starts(dialled, SPAN("+"))) {
        if (digits.len <= SHORT_CODE_MAX)
            return digits.len ? NUMBER_SHORT : NUMBER_INVALID;
        if (span_starts(digits, international)) {
            digits = span_after(digits, international.len);
        } else if (national.len && span_starts(digits, national)) {
            digits = span_after(digits, national.len);
            before = country;
        } else if (span_starts(context, SPAN("+"))) {
            before = digits_of(context, storage[1]);
        } else if (!national.len && !span_starts(digits, country)) {
            before = country;
        }
    }
    if (!digits.len || before.len + digits.len > IDENTITY_DIGITS_MAX || (before.len ? before : digits).data[0] == '0') {
        *out = '\0';
        return NUMBER_INVALID;
    }
    *(char *)span_put(span_put(out, before), digits) = '\0';
    return span_starts(span_of(out), country) ? NUMBER_NATIONAL : NUMBER_FOREIGN;
}

enum number_kind plan_complete(const struct number_plan *plan, const char *number, char *out)
{
    char context[ROUTING_NUMBER_SIZE];

    snprintf(context, sizeof context, "+%s", plan->country_code);
    return plan_normalize(plan, span_of(number),
                          span_starts(span_of(number), span_of(plan->country_code)) ? SPAN_NONE : span_of(context),
                          out);
}

bool plan_is_home(const struct number_plan *plan, const char *number)
{
    const char *home = plan_network(plan, "", PORTED_IN_MARK);
    return *home && !strcmp(home, plan_network(plan, number, ""));
}

const char *plan_network(const struct number_plan *plan, const char *number, const char *routing_number)
{
    struct span key = span_of(*routing_number ? routing_number + (*routing_number == '+') : number);
    const char *found = "";
    size_t longest = 0;

    for (const struct network *network = plan->networks.items; network < plan->networks.items + plan->networks.count;
         network++) {
        const struct string_list *prefixes = *routing_number ? &network->routing_numbers : &network->ranges;
        if (network->home && !strcmp(routing_number, PORTED_IN_MARK))
            return network->name;
        for (size_t i = 0; i < prefixes->count; i++) {
            struct span prefix = span_of(prefixes->items[i]);
            if (prefix.len > longest && span_starts_nocase(key, prefix)) {
                found = network->name;
                longest = prefix.len;
            }
        }
    }
    return found;
}

bool plan_has_prefix(const struct string_list *prefixes, const char *number)
{
    for (size_t i = 0; i < prefixes->count; i++)
        if (span_starts(span_of(number), span_of(prefixes->items[i])))
            return true;
    return !prefixes->count;
}
