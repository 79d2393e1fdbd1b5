/* The numbering plan: the `numbers` section of the configuration. The OCS and the application server both go by it. */
#pragma once

#include "common/bearer.h"
#include "common/config.h"
#include "common/text.h"
#include "sig/routing.h"

#define NETWORK_NAME_MAX 32

struct network {
    const char *name;
    bool home;
    struct string_list ranges, routing_numbers; /* prefixes, without the + */
};

struct number_plan {
    const char *country_code, *national_prefix, *international_prefix;
    struct string_list emergency;
    struct {
        struct network *items;
        size_t count;
    } networks;
};

enum number_kind {
    NUMBER_INVALID,
    NUMBER_EMERGENCY,
    NUMBER_SHORT, /* a service code, which stays as it was dialled */
    NUMBER_NATIONAL,
    NUMBER_FOREIGN,
};

void plan_init(struct number_plan *plan);
extern const struct config_field plan_fields[];
/* const char *, without the +. The field's `min` says that it may be empty, and its `max` that it may be hexadecimal.
 */
config_read_fn plan_read_digits;

/* `out` gets international digits, and holds IDENTITY_DIGITS_MAX + 1. `context` is a URI's phone-context. */
enum number_kind plan_normalize(const struct number_plan *plan, struct span dialled, struct span context, char *out);
/* For a number from MAP, which with no + lacks its country code or has it by mistake. */
enum number_kind plan_complete(const struct number_plan *plan, const char *number, char *out);
/* An empty list matches all. */
bool plan_has_prefix(const struct string_list *prefixes, const char *number);
bool plan_is_home(const struct number_plan *plan, const char *number);
/* The name of the network that owns a number: by its routing number if it has one, else by its range. Or "". */
const char *plan_network(const struct number_plan *plan, const char *number, const char *routing_number);
