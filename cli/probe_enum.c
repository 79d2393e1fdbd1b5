/* Looks a number up as a call would. */
#include "cli/commands.h"
#include "common/clock.h"
#include "common/log.h"
#include "control/calls/portability.h"

struct finding {
    bool is_in;
    const char *problem;
    struct enum_answer answer;
};

static void on_answer(void *context, const struct enum_answer *answer, const char *problem)
{
    *(struct finding *)context = (struct finding){true, problem, answer ? *answer : (struct enum_answer){.ttl_s = 0}};
}

static json_t *describe(const struct number_plan *plan, const char *number, const struct enum_answer *answer,
                        uint64_t took_us)
{
    const char *routing = answer->routing_number;
    const char *now = plan_network(plan, number, routing);
    const char *range = plan_network(plan, number, "");

    return json_pack("{s:s,s:b,s:s*,s:s*,s:s*,s:o*,s:o}", "number", number, "ported", *routing != '\0',
                     "routing_number", *routing ? routing : NULL, "network", *now ? now : NULL, "range_of",
                     *range ? range : NULL, "ttl_seconds", answer->ttl_s ? json_count(answer->ttl_s) : NULL,
                     "microseconds", json_count(took_us));
}

int run_probe_enum(const struct arguments *arguments, const struct settings *settings)
{
    const struct portability_settings *sources = &settings->calls.portability;
    struct portability portability = {0};
    struct finding finding = {0};
    char number[IDENTITY_DIGITS_MAX + 1];
    struct loop loop;

    if (!sources->table && !sources->dns.servers.count)
        return command_misuse(arguments, "the configuration (-c FILE) needs calls.portability with a table or enum");
    if (plan_normalize(&settings->numbers, span_of(arguments->operands[0]), SPAN_NONE, number) < NUMBER_NATIONAL)
        return command_misuse(arguments, "expected a full telephone number, found \"%s\"", arguments->operands[0]);
    loop_init(&loop);
    int error = portability_open(&portability, sources, &settings->numbers, &loop);
    uint64_t started_us = clock_monotonic_us();
    if (!error)
        portability_look_up(&portability, number, on_answer, &finding);
    while (!error && !finding.is_in)
        loop_turn(&loop, 100);
    if (finding.problem)
        error = log_fail(-1, "cannot look up %s in calls.portability.enum: %s; check that those servers run", number,
                         finding.problem);
    if (!error)
        error = table_output_object(
            arguments, describe(&settings->numbers, number, &finding.answer, clock_monotonic_us() - started_us));
    portability_close(&portability);
    loop_free(&loop);
    return error ? EXIT_FAILED : EXIT_DONE;
}
