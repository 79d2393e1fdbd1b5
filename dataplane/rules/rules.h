/* Charging rules: an ordered list in which the first match gives the service. docs/rules.md describes them. */
#pragma once

#include "cdr/record.h"
#include "classifiers/app.h"
#include "common/config.h"

/* The number of "no rule matched". Numbers of real services are higher, and 0 is never one. */
#define SERVICE_NONE 1

/* What is known about a transaction when the rules are asked. */
struct facts {
    uint8_t module; /* from rules_module_number() */
    struct app app;
    struct span host, url;
    const struct address *server; /* NULL when not known, as are the port (0) and the bearer */
    uint16_t port;
    bool resolved; /* a trusted resolver gave `server` for `host` */
    const struct bearer *bearer;
};

struct rules {
    struct rule *items;
    size_t count;
    struct prefix_list trusted_resolvers;
};

/* Room for matching regular expressions, one for each thread. Starts as NULL. */
struct rules_scratch;

/* Reads the list of rules into a struct rules, which keeps pointing into the configuration. */
config_read_fn rules_read;
void rules_free(struct rules *rules);
void rules_prepare_scratch(const struct rules *rules, struct rules_scratch **scratch);
void rules_free_scratch(struct rules_scratch *scratch);

/* Sets `*pin_mismatch` when a rule would have matched but for its pin. */
uint16_t rules_match(const struct rules *rules, const struct facts *facts, struct rules_scratch *scratch,
                     bool *pin_mismatch);
/* Whether a free, event or external rule could yet match, going by the server and the bearer alone. */
bool rules_may_need_no_volume(const struct rules *rules, const struct facts *facts);
/* Whether any rule would trust a resolver's answer for this name. */
bool rules_pin_by_dns(const struct rules *rules, struct span host);

/* That of the last rule, which usually takes all the rest; 0 with no rules. */
uint32_t rules_last_rating_group(const struct rules *rules);

/* Modules that share a name in records are one to the rules. */
uint8_t rules_module_number(uint8_t module, uint8_t transport);
/* Negative for an unknown name. */
int rules_find_module(const char *name, const char **suggestion);
const char *rules_module_name(uint8_t number);

/* NULL for 0 and SERVICE_NONE. Any thread may ask about a number that it has been given. */
const struct service *service_at(uint16_t number);
/* The same number for the same details, for the life of the process. Only one thread may call it. */
int service_intern(const struct service *service);
