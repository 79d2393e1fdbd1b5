/* Asks the HLR about a subscriber, as a terminating call would. */
#include "cli/commands.h"
#include "common/log.h"
#include "sig/ss7/stack.h"

static struct map_answer answer;
static bool is_answered;

static void on_answer(struct map_query *query UNUSED, const struct map_answer *received)
{
    answer = *received;
    is_answered = true;
}

static json_t *describe(const struct number_plan *plan)
{
    json_t *object = json_object();
    char number[IDENTITY_DIGITS_MAX + 1];

    json_set_text(object, "imsi", answer.imsi);
    json_set_text(object, "roaming_number", answer.roaming_number);
    if (plan_complete(plan, answer.roaming_number, number) >= NUMBER_NATIONAL)
        json_object_set_new(object, "roaming", json_boolean(!plan_is_home(plan, number)));
    json_set_text(object, "forwarded_to", answer.forwarded_to);
    json_set_text(object, "reason", answer.forwarded_to[0] ? forwarding_reason_names[answer.forwarding_reason] : NULL);
    json_set_text(object, "msc_address", answer.location.msc);
    json_set_text(object, "vlr_number", answer.location.vlr);
    json_set_text(object, "serving_plmn", answer.location.plmn);
    json_set_text(object, "cell", answer.location.cell);
    if (answer.age_minutes >= 0)
        json_object_set_new(object, "age_minutes", json_integer(answer.age_minutes));
    return object;
}

static int probe(const struct arguments *arguments, const struct settings *settings, enum map_operation operation)
{
    static struct loop loop;
    char msisdn[IDENTITY_DIGITS_MAX + 1];
    struct map_query query;

    if (!settings->ss7.global_title)
        return command_misuse(arguments, "the configuration (-c FILE) needs an ss7 section; examples/lab has one");
    if (plan_normalize(&settings->numbers, span_of(arguments->operands[0]), SPAN_NONE, msisdn) < NUMBER_NATIONAL)
        return command_misuse(arguments, "expected a full telephone number, found \"%s\"", arguments->operands[0]);
    loop_init(&loop);
    struct map *map = ss7_connect(&settings->ss7, &loop);
    if (!map)
        return EXIT_FAILED;
    map_ask(map, &query, operation, msisdn, on_answer);
    while (!is_answered)
        loop_turn(&loop, 100);
    if (answer.problem)
        return log_fail(EXIT_FAILED, "%s: %s; check %s", msisdn, answer.problem,
                        answer.sip_status ? "the subscriber at the HLR" : "the ss7 section and the STP");
    return table_output_object(arguments, describe(&settings->numbers)) < 0 ? EXIT_FAILED : EXIT_DONE;
}

int run_probe_sri(const struct arguments *arguments, const struct settings *settings)
{
    return probe(arguments, settings, MAP_SEND_ROUTING_INFO);
}

int run_probe_ati(const struct arguments *arguments, const struct settings *settings)
{
    return probe(arguments, settings, MAP_ANY_TIME_INTERROGATION);
}
