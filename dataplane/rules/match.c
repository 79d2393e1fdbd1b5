#include <hs/hs.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/url.h"
#include "dataplane/rules/rule.h"

void rules_prepare_scratch(const struct rules *rules, struct rules_scratch **scratch)
{
    hs_scratch_t *space = (hs_scratch_t *)*scratch;

    for (size_t i = 0; i < rules->count; i++) {
        if (rules->items[i].regex && hs_alloc_scratch(rules->items[i].regex, &space) != HS_SUCCESS) {
            log_error("out of memory for regular expressions; use fewer of them");
            _Exit(1);
        }
    }
    *scratch = (struct rules_scratch *)space;
}

void rules_free_scratch(struct rules_scratch *scratch)
{
    if (scratch)
        hs_free_scratch((hs_scratch_t *)scratch);
}

/* The path and query. */
static struct span after_authority(struct span url)
{
    struct span authority = url_authority(url);
    return span_after(url, (size_t)(authority.data - url.data) + authority.len);
}

/* The scheme and host in any case, the port only if the prefix has one, and the rest to the letter. */
bool rule_url_starts(const char *text, struct span url)
{
    struct span prefix = span_of(text);
    struct span authority = url_authority(prefix);
    struct span path = after_authority(url);

    return span_starts_nocase(url, span_head(prefix, (size_t)(authority.data - prefix.data))) &&
           span_equal_nocase(url_host(url_authority(url)), url_host(authority)) &&
           (!url_port(authority) || url_port(authority) == url_port(url_authority(url))) &&
           span_starts(path.len ? path : SPAN("/"), after_authority(prefix));
}

/* A server resolves "..", so /free/../paid is not under /free/. */
static bool climbs(struct span url)
{
    struct span path = span_cut(&url, '?');

    return span_contains_nocase(path, SPAN("/..")) || span_contains_nocase(path, SPAN("\\..")) ||
           span_contains_nocase(path, SPAN("%2f..")) || span_contains_nocase(path, SPAN("%5c..")) ||
           span_contains_nocase(path, SPAN("%2e%2e")) || span_contains_nocase(path, SPAN(".%2e")) ||
           span_contains_nocase(path, SPAN("%2e."));
}

static bool any_url_starts(const struct string_list *prefixes, struct span url)
{
    for (size_t i = 0; url.len && i < prefixes->count; i++)
        if (rule_url_starts(prefixes->items[i], url))
            return !climbs(url);
    return false;
}

static int stop_at_first_match(unsigned id UNUSED, unsigned long long from UNUSED, unsigned long long to UNUSED,
                               unsigned flags UNUSED, void *context UNUSED)
{
    return 1;
}

static bool regex_matches(const struct rule *rule, struct span url, struct rules_scratch *scratch)
{
    return url.len &&
           hs_scan(rule->regex, (const char *)url.data, (unsigned)url.len, 0, (hs_scratch_t *)scratch,
                   stop_at_first_match, NULL) == HS_SCAN_TERMINATED &&
           !climbs(url);
}

static bool meets(const struct rule *rule, enum condition condition, const struct facts *facts,
                  struct rules_scratch *scratch)
{
    const struct choices *choices = &rule->choices[condition];
    const struct bearer *bearer = facts->bearer;

    switch (condition) {
    case CONDITION_MODULE:
        return range_set_contains(&choices->ranges, facts->module);
    case CONDITION_APP:
        return range_set_contains(&choices->ranges, facts->app.id);
    case CONDITION_CATEGORY:
        return range_set_contains(&choices->ranges, facts->app.category);
    case CONDITION_PORT:
        return range_set_contains(&choices->ranges, facts->port);
    case CONDITION_RAT:
        return bearer && range_set_contains(&choices->ranges, bearer->rat);
    case CONDITION_APN:
        return bearer && text_matches_any(&choices->words, span_of(bearer->apn));
    case CONDITION_QOS:
        return bearer && text_matches_any(&choices->words, span_of(bearer->qos));
    case CONDITION_SERVING_PLMN:
        return bearer && text_matches_any(&choices->words, span_of(bearer->serving_plmn));
    case CONDITION_HOST:
        return host_set_contains(&choices->hosts, facts->host);
    case CONDITION_URL:
        return any_url_starts(&choices->words, facts->url);
    case CONDITION_URL_REGEX:
        return regex_matches(rule, facts->url, scratch);
    default:
        return (condition == CONDITION_PIN && rule->pin_dns && facts->resolved) ||
               (facts->server && range_set_contains(&choices->ranges, point_of(facts->server)));
    }
}

enum condition rule_test(const struct rule *rule, const struct facts *facts, struct rules_scratch *scratch)
{
    for (uint32_t left = rule->conditions; left; left &= left - 1) {
        enum condition condition = (enum condition)__builtin_ctz(left);
        if (!meets(rule, condition, facts, scratch))
            return condition;
    }
    return CONDITION_COUNT;
}

uint16_t rules_match(const struct rules *rules, const struct facts *facts, struct rules_scratch *scratch,
                     bool *pin_mismatch)
{
    for (size_t i = 0; i < rules->count; i++) {
        enum condition failed = rule_test(&rules->items[i], facts, scratch);
        if (failed == CONDITION_COUNT)
            return rules->items[i].number;
        *pin_mismatch |= failed == CONDITION_PIN;
    }
    return SERVICE_NONE;
}

bool rules_may_need_no_volume(const struct rules *rules, const struct facts *facts)
{
    const uint32_t from_content = 1u << CONDITION_MODULE | 1u << CONDITION_APP | 1u << CONDITION_CATEGORY |
                                  1u << CONDITION_HOST | 1u << CONDITION_URL | 1u << CONDITION_URL_REGEX;

    for (const struct rule *rule = rules->items; rule < rules->items + rules->count; rule++) {
        bool is_possible = rule->mode != MODE_VOLUME && rule->mode != MODE_TIME;
        for (uint32_t left = rule->conditions & ~from_content; left && is_possible; left &= left - 1)
            is_possible = meets(rule, (enum condition)__builtin_ctz(left), facts, NULL);
        if (is_possible)
            return true;
    }
    return false;
}

uint32_t rules_last_rating_group(const struct rules *rules)
{
    return rules->count ? rules->items[rules->count - 1].rating_group : 0;
}

bool rules_pin_by_dns(const struct rules *rules, struct span host)
{
    for (size_t i = 0; i < rules->count; i++) {
        const struct rule *rule = &rules->items[i];
        if (rule->pin_dns &&
            (!rule_has(rule, CONDITION_HOST) || host_set_contains(&rule->choices[CONDITION_HOST].hosts, host)))
            return true;
    }
    return false;
}
