#include "dataplane/rules/review.h"

#include <stdlib.h>

#include "common/json.h"
#include "common/url.h"
#include "dataplane/rules/rule.h"

#define BIT(id) (1u << CONDITION_##id)
/* What the gateway reports, which a subscriber cannot forge. */
#define BEARER_CONDITIONS (BIT(RAT) | BIT(APN) | BIT(QOS) | BIT(SERVING_PLMN))

static const char *const condition_keys[] = {
#define X(id, key) key,
    CONDITIONS(X)
#undef X
};

static json_t *describe(const struct rules *rules, const struct rule *rule)
{
    return json_pack("{s:I,s:I,s:s}", "rule", (json_int_t)(rule - rules->items) + 1, "line", (json_int_t)rule->line,
                     "service", rule->service);
}

static bool word_covers(enum condition condition, const char *wide, const char *narrow)
{
    if (condition == CONDITION_URL)
        return rule_url_starts(wide, span_of(narrow));
    return condition == CONDITION_URL_REGEX ? !strcmp(wide, narrow) : text_matches(wide, span_of(narrow));
}

static bool choices_cover(enum condition condition, const struct choices *wide, const struct choices *narrow)
{
    for (size_t i = 0; i < narrow->words.count; i++) {
        size_t j = 0;
        while (j < wide->words.count && !word_covers(condition, wide->words.items[j], narrow->words.items[i]))
            j++;
        if (j == wide->words.count)
            return false;
    }
    return narrow->given && range_set_covers(&wide->ranges, &narrow->ranges) &&
           host_set_covers(&wide->hosts, &narrow->hosts);
}

/* How many of the rule's URL prefixes are on one of these hosts. */
static size_t urls_on_hosts(const struct rule *rule, const struct host_set *hosts)
{
    const struct string_list *urls = &rule->choices[CONDITION_URL].words;
    size_t count = 0;

    for (size_t i = 0; i < urls->count; i++) {
        struct span host = span_head(url_host(url_authority(span_of(urls->items[i]))), HOST_MAX);
        uint8_t lower[HOST_MAX];
        count += host_set_contains(hosts, span_lower(host, lower));
    }
    return count;
}

/* Whether all that `later` matches meets this condition of `earlier`. */
static bool implies(const struct rule *later, const struct rule *earlier, enum condition condition)
{
    const struct choices *wide = &earlier->choices[condition];

    if (condition == CONDITION_PIN || condition == CONDITION_SERVER) {
        bool trusts_dns = condition == CONDITION_PIN && earlier->pin_dns;
        return choices_cover(condition, wide, &later->choices[CONDITION_SERVER]) ||
               (choices_cover(condition, wide, &later->choices[CONDITION_PIN]) && (!later->pin_dns || trusts_dns));
    }
    if (condition == CONDITION_HOST && rule_has(later, CONDITION_URL) &&
        urls_on_hosts(later, &wide->hosts) == later->choices[CONDITION_URL].words.count)
        return true;
    return choices_cover(condition, wide, &later->choices[condition]);
}

static bool shadows(const struct rule *earlier, const struct rule *later)
{
    for (enum condition condition = 0; condition < CONDITION_COUNT; condition++)
        if (rule_has(earlier, condition) && !implies(later, earlier, condition))
            return false;
    return true;
}

static bool allows_module(const struct rule *rule, const char *name)
{
    const char *suggestion;
    return range_set_contains(&rule->choices[CONDITION_MODULE].ranges, (point)rules_find_module(name, &suggestion));
}

static json_t *find_contradiction(const struct rules *rules, const struct rule *rule)
{
    const struct choices *choices = rule->choices;

    for (enum condition condition = 0; condition < CONDITION_COUNT; condition++) {
        const struct choices *list = &choices[condition];
        bool has_dns = condition == CONDITION_PIN && rule->pin_dns;
        if (!list->given || list->ranges.count || list->hosts.entries.count || list->words.count ||
            (has_dns && rules->trusted_resolvers.count))
            continue;
        return has_dns ? json_string("can never match: it has pin_dns, but there are no trusted_resolvers")
                       : json_sprintf("can never match: its %s list is empty", condition_keys[condition]);
    }
    if (rule->conditions & (BIT(URL) | BIT(URL_REGEX)) && rule_has(rule, CONDITION_MODULE) &&
        !allows_module(rule, "http") && !allows_module(rule, "wap") && !allows_module(rule, "rtsp"))
        return json_string("can never match: only the modules http, wap and rtsp see URLs");
    if (rule_has(rule, CONDITION_URL) && rule_has(rule, CONDITION_HOST) &&
        !urls_on_hosts(rule, &choices[CONDITION_HOST].hosts))
        return json_string("can never match: none of its URLs is on one of its hosts");
    if (rule_has(rule, CONDITION_SERVER) && rule_has(rule, CONDITION_PIN) && !rule->pin_dns &&
        !range_set_meets(&choices[CONDITION_SERVER].ranges, &choices[CONDITION_PIN].ranges))
        return json_string("can never match: no address is in both its server and its pin list");
    for (const struct rule *earlier = rules->items; earlier < rule; earlier++)
        if (shadows(earlier, rule))
            return json_sprintf("can never match: rule %td (%s, line %zu) takes all its traffic first",
                                earlier - rules->items + 1, earlier->service, earlier->line);
    return NULL;
}

static json_t *find_forgery(const struct rule *rule)
{
    if (rule->mode == MODE_VOLUME || rule->mode == MODE_TIME || rule->conditions & (BIT(PIN) | BIT(SERVER)) ||
        !(rule->conditions & ~BEARER_CONDITIONS))
        return NULL;
    return json_sprintf(
        "is %s but not pinned, so a subscriber who forges a name gets its bytes for nothing; add pin or pin_dns",
        mode_names[rule->mode]);
}

json_t *rules_check(const struct rules *rules)
{
    json_t *warnings = json_array();
    bool catches_all = false;

    for (size_t i = 0; i < rules->count; i++) {
        const struct rule *rule = &rules->items[i];
        json_t *found[] = {find_contradiction(rules, rule), find_forgery(rule)};
        for (size_t j = 0; j < COUNT_OF(found); j++) {
            if (!found[j])
                continue;
            json_t *warning = describe(rules, rule);
            json_object_set_new(warning, "warning", found[j]);
            json_array_append_new(warnings, warning);
        }
        catches_all |= !rule->conditions;
    }
    if (rules->count && !catches_all)
        json_array_append_new(warnings, json_pack("{s:s}", "warning",
                                                  "no rule matches everything, so some records will have no service; "
                                                  "end with a rule that has no conditions"));
    return warnings;
}

/* The fact that a condition looks at, as text to free. Empty when it is not known. */
static char *fact_text(const struct facts *facts, enum condition condition)
{
    static const struct bearer nobody;
    const struct bearer *bearer = facts->bearer ? facts->bearer : &nobody;
    struct address_text server = facts->server ? address_text(facts->server) : (struct address_text){""};
    const struct span texts[CONDITION_COUNT] = {
        [CONDITION_MODULE] = span_of(rules_module_name(facts->module)),
        [CONDITION_APP] = span_of(app_name(facts->app.id)),
        [CONDITION_CATEGORY] = span_of(app_category_name(facts->app.category)),
        [CONDITION_RAT] = span_of(bearer_rat_name(bearer->rat)),
        [CONDITION_SERVER] = span_of(server.text),
        [CONDITION_APN] = span_of(bearer->apn),
        [CONDITION_QOS] = span_of(bearer->qos),
        [CONDITION_SERVING_PLMN] = span_of(bearer->serving_plmn),
        [CONDITION_HOST] = facts->host,
        [CONDITION_URL] = facts->url,
        [CONDITION_URL_REGEX] = facts->url,
        [CONDITION_PIN] = span_of(server.text),
    };
    unsigned number = condition == CONDITION_PORT ? facts->port : condition == CONDITION_RAT ? bearer->rat : 0;

    if (texts[condition].len)
        return memory_format("%.*s", (int)texts[condition].len, texts[condition].data);
    return number ? memory_format("%u", number) : memory_format("%s", "");
}

static json_t *reason_for(const struct rule *rule, const struct facts *facts, enum condition failed)
{
    if (failed == CONDITION_COUNT)
        return json_string(rule->conditions ? "all its conditions hold" : "it has no conditions");

    const char *key = failed == CONDITION_URL_REGEX ? "url"
                      : failed == CONDITION_PIN     ? "server"
                                                    : condition_keys[failed];
    char *fact = fact_text(facts, failed);
    char *reason;
    if (!*fact)
        reason = memory_format("the %s is not known%s", key, failed == CONDITION_PIN ? ", and the rule is pinned" : "");
    else if (failed == CONDITION_PIN)
        reason = memory_format("all else holds, but it is not pinned to %s%s", fact,
                               rule->pin_dns ? ", and no trusted resolver gave that address" : "");
    else
        reason = memory_format("the %s %s does not match its %s", key, fact, condition_keys[failed]);
    json_t *text = json_text(span_of(reason));
    free(reason);
    free(fact);
    return text;
}

json_t *rules_explain(const struct rules *rules, const struct facts *facts)
{
    struct rules_scratch *scratch = NULL;
    json_t *steps = json_array();
    bool matched = false;

    rules_prepare_scratch(rules, &scratch);
    for (size_t i = 0; i < rules->count && !matched; i++) {
        const struct rule *rule = &rules->items[i];
        enum condition failed = rule_test(rule, facts, scratch);
        json_t *step = describe(rules, rule);

        matched = failed == CONDITION_COUNT;
        json_object_set_new(step, "matched", json_boolean(matched));
        json_object_set_new(step, "reason", reason_for(rule, facts, failed));
        if (matched)
            json_object_update_new(step, json_pack("{s:I,s:s}", "rating_group", (json_int_t)rule->rating_group, "mode",
                                                   mode_names[rule->mode]));
        json_array_append_new(steps, step);
    }
    rules_free_scratch(scratch);
    return steps;
}
