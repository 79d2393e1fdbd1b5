/* Rules in words: what is wrong with them, and why one matches. */
#pragma once

#include <jansson.h>

#include "dataplane/rules/rules.h"

/* A list of {rule, line, service, warning}. A warning about the whole list has only `warning`. */
json_t *rules_check(const struct rules *rules);
/* A list of {rule, line, service, matched, reason} up to the rule that matches, which also has rating_group and mode.
 */
json_t *rules_explain(const struct rules *rules, const struct facts *facts);
