/* Rules from the configuration. */
#include <errno.h>
#include <hs/hs.h>
#include <stdlib.h>

#include "common/number.h"
#include "common/url.h"
#include "dataplane/rules/list_file.h"
#include "dataplane/rules/rule.h"

#define SERVICE_NAME_MAX 64
#define RULES_MAX 10000
#define EXPECTED_HOST "a host such as example.com, *.example.com or .example.com"
#define EXPECTED_PREFIX "an address or a prefix such as 198.51.100.0/24"

/* Each of these reads one value of a condition into a struct choices. */

static int read_name(struct config_value value, struct choices *choices, const char *kind,
                     int (*find)(const char *, const char **))
{
    const char *name = (const char *)config_text(value).data;
    const char *suggestion = NULL;
    int number = find(name, &suggestion);

    if (number < 0)
        return config_unknown(value, kind, name, suggestion);
    range_set_add(&choices->ranges, (point)number, (point)number);
    return 0;
}

static int read_module(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return read_name(value, out, "module", rules_find_module);
}

static int read_app(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return read_name(value, out, "nDPI application", app_find);
}

static int read_category(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return read_name(value, out, "nDPI category", app_find_category);
}

static int read_port(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span text = config_text(value);
    struct span high = text;
    struct span low = span_cut(&high, '-');
    uint64_t first;
    uint64_t last;

    if (number_parse(span_trim(low), UINT16_MAX, &first) < 0 ||
        number_parse(span_trim(low.len < text.len ? high : low), UINT16_MAX, &last) < 0 || !first || first > last)
        return config_expected(value, "a port from 1 to 65535, or a range such as 8000-8099");
    range_set_add(&((struct choices *)out)->ranges, first, last);
    return 0;
}

static int read_rat(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    uint8_t rat;

    if (bearer_rat_parse(config_text(value), &rat) < 0)
        return config_expected(value, "utran, geran, wlan, gan, hspa, eutran, virtual, nb-iot, lte-m, nr or a number");
    range_set_add(&((struct choices *)out)->ranges, rat, rat);
    return 0;
}

static int add_prefix(void *context, struct span text)
{
    struct prefix prefix;
    int error = prefix_parse(text, &prefix);

    if (!error)
        range_set_add_prefix(&((struct choices *)context)->ranges, &prefix);
    return error;
}

static int read_prefix(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return add_prefix(out, config_text(value)) < 0 ? config_expected(value, EXPECTED_PREFIX) : 0;
}

static int add_host(void *context, struct span text)
{
    return host_set_add(&((struct choices *)context)->hosts, text);
}

static void reserve_hosts(void *context, size_t count)
{
    host_set_reserve(&((struct choices *)context)->hosts, count);
}

static int read_host(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return add_host(out, config_text(value)) < 0 ? config_expected(value, EXPECTED_HOST) : 0;
}

static int read_list_file(struct config_value value, const struct config_field *field, const struct list_reader *reader)
{
    const char *path;
    int error = config_path(value, field, &path);

    if (!error && list_file_read(path, reader) < 0)
        error = config_fail(value, "cannot use the list %s", path);
    return error;
}

static int read_host_file(struct config_value value, const struct config_field *field, void *out)
{
    return read_list_file(value, field, &(struct list_reader){EXPECTED_HOST, reserve_hosts, add_host, out});
}

static int read_prefix_file(struct config_value value, const struct config_field *field, void *out)
{
    return read_list_file(value, field, &(struct list_reader){EXPECTED_PREFIX, NULL, add_prefix, out});
}

/* These check one word of a list. */

static int read_url(struct config_value value, const struct config_field *field, void *out)
{
    if (!url_authority(config_text(value)).len)
        return config_expected(value, "the start of a URL, such as http://example.com/free/");
    return config_string(value, field, out);
}

static int read_regex(struct config_value value, const struct config_field *field, void *out)
{
    hs_compile_error_t *problem = NULL;
    hs_expr_info_t *info = NULL;
    int error = config_string(value, field, out);

    if (!error && hs_expression_info(*(const char **)out, HS_FLAG_ALLOWEMPTY, &info, &problem) != HS_SUCCESS) {
        error = config_fail(value, "expected a regular expression: %s", problem->message);
        hs_free_compile_error(problem);
    }
    free(info);
    return error;
}

/* A field's `fields` holds the reader of one value. */
static int read_each(struct config_value value, const struct config_field *field, void *out)
{
    struct choices *choices = out;
    struct config_values values;
    int error = config_read_field(value, &(struct config_field){.read = config_keep, .item_size = sizeof *values.items},
                                  &values);

    choices->given = true;
    for (size_t i = 0; i < values.count && !error; i++)
        error = field->fields->read(values.items[i], field->fields, choices);
    return error;
}

static int read_words(struct config_value value, const struct config_field *field, void *out)
{
    struct choices *choices = out;

    choices->given = true;
    return config_read_field(value, &(struct config_field){.read = field->fields->read, .item_size = sizeof(char *)},
                             &choices->words);
}

#define CONDITION_FIELD(key, id, list_reader, value_reader)                                                      \
    {                                                                                                            \
        key, list_reader, offsetof(struct rule, choices[CONDITION_##id]), .fields = &(const struct config_field) \
        {                                                                                                        \
            .read = (value_reader)                                                                               \
        }                                                                                                        \
    }

static const struct config_field rule_fields[] = {
    {CONFIG_FIELD(struct rule, service, config_string), .required = true, .max = SERVICE_NAME_MAX},
    {CONFIG_FIELD(struct rule, rating_group, config_u32), .required = true},
    {CONFIG_FIELD(struct rule, mode, config_choice), .choices = mode_names},
    {CONFIG_FIELD(struct rule, retransmissions, config_choice),
     .choices = (const char *const[]){"charged", "free", NULL}},
    {CONFIG_FIELD(struct rule, event, config_choice), .choices = (const char *const[]){"message", "request", NULL}},
    {CONFIG_FIELD(struct rule, pin_dns, config_bool)},
    CONDITION_FIELD("module", MODULE, read_each, read_module),
    CONDITION_FIELD("app", APP, read_each, read_app),
    CONDITION_FIELD("category", CATEGORY, read_each, read_category),
    CONDITION_FIELD("port", PORT, read_each, read_port),
    CONDITION_FIELD("rat", RAT, read_each, read_rat),
    CONDITION_FIELD("server", SERVER, read_each, read_prefix),
    CONDITION_FIELD("server_file", SERVER, read_each, read_prefix_file),
    CONDITION_FIELD("apn", APN, read_words, config_string),
    CONDITION_FIELD("qos", QOS, read_words, config_string),
    CONDITION_FIELD("serving_plmn", SERVING_PLMN, read_words, config_plmn),
    CONDITION_FIELD("host", HOST, read_each, read_host),
    CONDITION_FIELD("host_file", HOST, read_each, read_host_file),
    CONDITION_FIELD("url", URL, read_words, read_url),
    CONDITION_FIELD("url_regex", URL_REGEX, read_words, read_regex),
    CONDITION_FIELD("pin", PIN, read_each, read_prefix),
    CONDITION_FIELD("pin_file", PIN, read_each, read_prefix_file),
    {0},
};

static int compile_regex(struct config_value value, struct rule *rule)
{
    const struct string_list *patterns = &rule->choices[CONDITION_URL_REGEX].words;
    unsigned *flags = config_alloc(value.config, patterns->count * sizeof *flags);
    hs_compile_error_t *problem;

    for (size_t i = 0; i < patterns->count; i++)
        flags[i] = HS_FLAG_ALLOWEMPTY;
    if (hs_compile_multi(patterns->items, flags, NULL, (unsigned)patterns->count, HS_MODE_BLOCK, NULL, &rule->regex,
                         &problem) == HS_SUCCESS)
        return 0;
    int error = config_fail(value, "url_regex: expected regular expressions: %s", problem->message);
    hs_free_compile_error(problem);
    return error;
}

static int read_rule(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct rule *rule = out;
    int error = config_section(value, &(struct config_field){.fields = rule_fields}, rule);

    if (error)
        return error;
    rule->line = config_line(value);
    rule->choices[CONDITION_PIN].given |= rule->pin_dns;
    for (unsigned i = 0; i < CONDITION_COUNT; i++) {
        rule->conditions |= (uint32_t)rule->choices[i].given << i;
        range_set_seal(&rule->choices[i].ranges);
    }
    int number = service_intern(
        &(struct service){rule->service, rule->rating_group, rule->mode, rule->retransmissions, rule->event});
    if (number < 0)
        return config_fail(value, "too many different services since the start; restart to forget the old ones");
    rule->number = (uint16_t)number;
    return rule_has(rule, CONDITION_URL_REGEX) ? compile_regex(value, rule) : 0;
}

int rules_read(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct config_values values;

    config_read_field(value, &(struct config_field){.read = config_keep, .item_size = sizeof *values.items}, &values);
    if (values.count > RULES_MAX)
        return config_fail(value, "expected at most %d rules; one rule can hold a list of hosts or prefixes",
                           RULES_MAX);
    return config_read_field(value, &(struct config_field){.read = read_rule, .item_size = sizeof(struct rule)}, out);
}

void rules_free(struct rules *rules)
{
    for (size_t i = 0; i < rules->count; i++) {
        for (size_t j = 0; j < CONDITION_COUNT; j++) {
            range_set_free(&rules->items[i].choices[j].ranges);
            host_set_free(&rules->items[i].choices[j].hosts);
        }
        if (rules->items[i].regex)
            hs_free_database(rules->items[i].regex);
    }
    rules->count = 0;
}
