/* One rule, as the files of this folder share it. */
#pragma once

#include "dataplane/rules/host_set.h"
#include "dataplane/rules/range_set.h"
#include "dataplane/rules/rules.h"

/* In the order they are tested, cheapest first. */
#define CONDITIONS(X)               \
    X(MODULE, "module")             \
    X(APP, "app")                   \
    X(CATEGORY, "category")         \
    X(PORT, "port")                 \
    X(RAT, "rat")                   \
    X(SERVER, "server")             \
    X(APN, "apn")                   \
    X(QOS, "qos")                   \
    X(SERVING_PLMN, "serving_plmn") \
    X(HOST, "host")                 \
    X(URL, "url")                   \
    X(URL_REGEX, "url_regex")       \
    X(PIN, "pin")

enum condition {
#define X(id, key) CONDITION_##id,
    CONDITIONS(X)
#undef X
    CONDITION_COUNT
};

/* The values of one condition, any of which satisfies it. Each condition uses the members that suit it. */
struct choices {
    bool given;
    struct range_set ranges;
    struct host_set hosts;
    struct string_list words;
};

struct rule {
    size_t line;
    const char *service;
    uint32_t rating_group;
    uint8_t mode;
    uint8_t retransmissions;
    uint8_t event;
    bool pin_dns;
    uint16_t number;     /* of the service */
    uint32_t conditions; /* a bit for each that is given */
    struct choices choices[CONDITION_COUNT];
    struct hs_database *regex;
};

/* The first condition that the facts do not meet, or CONDITION_COUNT when the rule matches. */
enum condition rule_test(const struct rule *rule, const struct facts *facts, struct rules_scratch *scratch);
bool rule_url_starts(const char *prefix, struct span url);

static inline bool rule_has(const struct rule *rule, enum condition condition)
{
    return rule->conditions >> condition & 1;
}
