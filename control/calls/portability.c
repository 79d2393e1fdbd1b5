#include "control/calls/portability.h"

int portability_open(struct portability *portability, const struct portability_settings *settings,
                     const struct number_plan *plan, struct loop *loop)
{
    int error = settings->table ? ported_load(&portability->table, plan, settings->table) : 0;

    return error || !settings->dns.servers.count ? error : resolver_open(&settings->dns, loop, &portability->resolver);
}

void portability_close(struct portability *portability)
{
    if (portability->resolver)
        resolver_close(portability->resolver);
    ported_free(&portability->table);
}

void portability_look_up(struct portability *portability, const char *number, enum_done_fn *done, void *context)
{
    struct enum_answer answer = {0};

    span_to_string(span_of(ported_find(&portability->table, number)), answer.routing_number,
                   sizeof answer.routing_number);
    if (answer.routing_number[0] || !portability->resolver)
        done(context, &answer, NULL);
    else
        resolver_look_up(portability->resolver, number, done, context);
}
