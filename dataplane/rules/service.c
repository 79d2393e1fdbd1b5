/* Services, and module names, as the small numbers that meters and rules hold. */
#include <errno.h>

#include "classifiers/module.h"
#include "common/memory.h"
#include "common/text.h"
#include "dataplane/rules/rules.h"

#define SERVICES_MAX UINT16_MAX
/* After the modules' own ids come the two names of flows that no module took. */
#define NUMBER_TCP MODULE_COUNT
#define NUMBER_OTHER (MODULE_COUNT + 1)

static struct service services[SERVICES_MAX];
static int service_count = SERVICE_NONE + 1;

const struct service *service_at(uint16_t number)
{
    return number > SERVICE_NONE ? &services[number] : NULL;
}

int service_intern(const struct service *service)
{
    for (int number = SERVICE_NONE + 1; number < service_count; number++) {
        const struct service *known = &services[number];
        if (known->rating_group == service->rating_group && known->mode == service->mode &&
            known->free_retransmissions == service->free_retransmissions &&
            known->counts_requests == service->counts_requests && !strcmp(known->name, service->name))
            return number;
    }
    if (service_count == SERVICES_MAX)
        return -ENOSPC;
    services[service_count] = *service;
    services[service_count].name = memory_format("%s", service->name);
    return service_count++;
}

const char *rules_module_name(uint8_t number)
{
    return module_name(number < MODULE_COUNT ? number : MODULE_NONE, number == NUMBER_TCP ? IPPROTO_TCP : IPPROTO_UDP);
}

uint8_t rules_module_number(uint8_t module, uint8_t transport)
{
    const char *name = module_name(module, transport);
    uint8_t number = 1;

    while (name[0] != rules_module_name(number)[0] || strcmp(name, rules_module_name(number)) != 0)
        number++;
    return number;
}

int rules_find_module(const char *name, const char **suggestion)
{
    struct suggestion closest = {.word = name};

    for (int number = 1; number <= NUMBER_OTHER; number++) {
        if (span_equal_nocase(span_of(name), span_of(rules_module_name((uint8_t)number))))
            return number;
        text_suggest(&closest, rules_module_name((uint8_t)number));
    }
    *suggestion = closest.best;
    return -ENOENT;
}
