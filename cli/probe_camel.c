/* Plays a visited network's switch for one call. The call's time is simulated, so it takes no longer than its messages.
 */
#include <stdio.h>

#include "cli/commands.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/number.h"
#include "sig/ss7/stack.h"

#define TARIFFS_MAX 16
#define SWITCH_NUMBER "33639980001"

struct planned_tariff {
    struct advice advice;
    int32_t time; /* tenths of a second after the answer, or -1 before it */
};

static struct {
    struct loop loop;
    struct tcap_dialogue dialogue;
    uint64_t patience_us;
    uint8_t version, invokes;
    json_t *ladder;
    bool is_routed, notifies, has_limit, is_last, is_released, is_answered;
    int32_t now, limit, advised; /* tenths of a second since the answer */
    struct advice advice;
    money shown; /* for the time before `advised` */
    struct planned_tariff tariffs[TARIFFS_MAX];
    size_t tariff_count;
} test;

static void note(const char *arrow, const struct cap_invoke *invoke)
{
    char detail[64] = "";
    uint8_t operation = invoke->operation;
    struct call_tariff tariff = tariff_from_advice(&invoke->advice);

    if (operation == CAP_SEND_CHARGING || operation == CAP_NOTIFICATION)
        snprintf(detail, sizeof detail, " %s a minute", money_text(tariff_per_minute(&tariff)).text);
    else if (operation == CAP_APPLY_CHARGING || operation == CAP_CHARGING_REPORT)
        snprintf(detail, sizeof detail, " %d.%d s%s", invoke->time / 10, invoke->time % 10,
                 invoke->is_last ? ", the last" : "");
    else if (operation == CAP_EVENT_REPORT)
        snprintf(detail, sizeof detail, invoke->event == CAP_ANSWER ? " answer" : " disconnect");
    else if (operation == CAP_CONNECT)
        snprintf(detail, sizeof detail, " %s", invoke->called);
    else if (operation == CAP_RELEASE_CALL)
        snprintf(detail, sizeof detail, " cause %u", invoke->cause);
    json_array_append_new(test.ladder, json_sprintf("%6d.%d s  switch %s gsmSCF  %s%s", test.now / 10, test.now % 10,
                                                    arrow, cap_operation_name(operation), detail));
}

static struct ber_writer write_one(const struct cap_invoke *invoke)
{
    struct ber_writer component = {0};

    note("-->", invoke);
    cap_write(&component, test.version, ++test.invokes, invoke);
    return component;
}

static void say(const struct cap_invoke *invoke, bool ends)
{
    struct ber_writer component = write_one(invoke);
    tcap_say(&test.dialogue, ber_written(&component), ends);
}

/* The call ends within its last tenth, before an interval that ends with it. */
static money charge_shown(void)
{
    return test.shown +
           (test.now > test.advised ? advice_charge(&test.advice, (uint64_t)(test.now - test.advised - 1)) : 0);
}

static void on_message(struct tcap_dialogue *dialogue UNUSED, struct span components)
{
    struct cap_invoke invoke;

    for (struct ber_value component; ber_next(&components, &component);) {
        if (component.tag != TCAP_INVOKE || cap_read(component.content, &invoke) < 0)
            continue;
        note("<--", &invoke);
        test.is_routed |= invoke.operation == CAP_CONTINUE || invoke.operation == CAP_CONNECT;
        test.notifies |= invoke.operation == CAP_REQUEST_NOTIFICATION;
        test.is_released |= invoke.operation == CAP_RELEASE_CALL;
        if (invoke.operation == CAP_SEND_CHARGING) {
            test.shown = charge_shown();
            test.advised = test.now;
            test.advice = invoke.advice;
        } else if (invoke.operation == CAP_APPLY_CHARGING) {
            test.has_limit = true;
            test.limit = test.now + invoke.time;
            test.is_last = invoke.is_last;
        }
    }
}

/* False when the call is over instead. */
static bool await(const bool *condition)
{
    for (uint64_t until_us = clock_monotonic_us() + test.patience_us;
         !*condition && test.dialogue.tcap && clock_monotonic_us() < until_us;)
        loop_turn(&test.loop, 10);
    return *condition && !test.is_released;
}

static bool notify(const struct planned_tariff *tariff, const char *currency)
{
    struct cap_invoke invoke = {CAP_NOTIFICATION, .advice = tariff->advice, .time = tariff->time};

    span_to_string(span_of(currency), invoke.currency, sizeof invoke.currency);
    if (!test.notifies)
        return true;
    test.has_limit = false;
    say(&invoke, false);
    return await(&test.has_limit);
}

static void talk(int32_t duration, const char *currency)
{
    const struct planned_tariff *next = test.tariffs;
    const struct planned_tariff *end = next + test.tariff_count;

    for (; next < end && next->time < 0; next++)
        if (!notify(next, currency))
            return;
    test.is_answered = true;
    say(&(struct cap_invoke){CAP_EVENT_REPORT, .event = CAP_ANSWER, .leg = 2}, false);
    for (bool goes_on = true; goes_on;) {
        int32_t stop = test.has_limit && test.limit < duration ? test.limit : duration;
        if (next < end && next->time < stop) {
            test.now = next->time;
            goes_on = notify(next++, currency);
            continue;
        }
        test.now = stop;
        goes_on = stop < duration && !test.is_last;
        if (test.has_limit)
            say(&(struct cap_invoke){CAP_CHARGING_REPORT, .time = stop, .is_last = !goes_on},
                stop < duration && !goes_on);
        test.has_limit = false;
        if (stop == duration)
            say(&(struct cap_invoke){CAP_EVENT_REPORT, .event = CAP_DISCONNECT, .leg = 1}, true);
        goes_on = goes_on && await(&test.has_limit);
    }
}

/* PRICE[@TIME],... Each is a price for every minute begun. */
static bool plan_tariffs(struct span list)
{
    for (int32_t latest = -1; list.len; test.tariff_count++) {
        struct span when = span_cut(&list, ',');
        uint64_t time_us = 0;
        money price;
        if (test.tariff_count == TARIFFS_MAX || money_parse(span_cut(&when, '@'), &price) < 0 || price < 0 ||
            (when.len && (number_parse_duration(when, &time_us) < 0 || time_us > DAY_US)))
            return false;
        int32_t time = when.len ? (int32_t)(time_us / SECOND_US * 10) : -1;
        if (time < latest)
            return false;
        test.tariffs[test.tariff_count] =
            (struct planned_tariff){tariff_to_advice(&(struct call_tariff){price, price, 60, 60, 60}), latest = time};
    }
    return true;
}

static int report(const struct arguments *arguments)
{
    json_t *result = json_pack("{s:b,s:i,s:s}", "answered", test.is_answered, "seconds", (test.now + 9) / 10,
                               "handset_shows", money_text(charge_shown()).text);

    if (arguments->values[OPTION_JSON])
        json_object_set(result, "ladder", test.ladder);
    for (size_t i = 0; !arguments->values[OPTION_JSON] && i < json_array_size(test.ladder); i++)
        puts(json_string_value(json_array_get(test.ladder, i)));
    if (!test.is_routed && !test.is_released)
        log_error("the gsmSCF gave no instruction; check that control runs with a camel section, behind the same STP");
    return table_output_object(arguments, result) < 0 || !test.is_answered ? EXIT_FAILED : EXIT_DONE;
}

static int read_call(const struct arguments *arguments, const struct settings *settings, struct cap_invoke *initial,
                     uint64_t *duration_us)
{
    const char *const *values = arguments->values;
    char *numbers[] = {initial->calling, initial->called};
    uint64_t version = 2;

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        *numbers[i] = '+';
        if (plan_normalize(&settings->numbers, span_of(arguments->operands[i]), SPAN_NONE, numbers[i] + 1) <
            NUMBER_NATIONAL)
            return command_misuse(arguments, "expected a full telephone number, found \"%s\"", arguments->operands[i]);
    }
    if (bearer_identity_parse(span_of(values[OPTION_SWITCH] ? values[OPTION_SWITCH] : SWITCH_NUMBER),
                              initial->location.msc) < 0)
        return command_misuse(arguments, "--switch: expected an international number");
    if (values[OPTION_CAP] && (number_parse(span_of(values[OPTION_CAP]), 4, &version) < 0 || version < 2))
        return command_misuse(arguments, "--cap: expected 2, 3 or 4");
    if (values[OPTION_DURATION] &&
        (number_parse_duration(span_of(values[OPTION_DURATION]), duration_us) < 0 || *duration_us > DAY_US))
        return command_misuse(arguments, "--duration: expected up to a day, such as 90s");
    if (!plan_tariffs(span_of(values[OPTION_TARIFF] ? values[OPTION_TARIFF] : "1.00")))
        return command_misuse(arguments, "--tariff: expected prices in order of time, such as 1.00,2.00,0.50@90s");
    test.version = (uint8_t)version;
    return settings->ss7.global_title ? EXIT_DONE
                                      : command_misuse(arguments, "the configuration (-c FILE) needs an ss7 section");
}

int run_probe_camel(const struct arguments *arguments, const struct settings *settings)
{
    static struct cap_invoke initial = {.operation = CAP_INITIAL_DP};
    static struct ss7_settings far_side;
    struct sccp_party scf = {.ssn = CAP_SSN, .own_ssn = CAP_SSN, .routes_on_ssn = true};
    uint64_t duration_us = MINUTE_US;
    int status = read_call(arguments, settings, &initial, &duration_us);

    if (status)
        return status;
    far_side = settings->ss7;
    far_side.point_code = settings->ss7.remote_point_code;
    far_side.remote_point_code = settings->ss7.point_code;
    far_side.global_title = initial.location.msc;
    span_to_string(span_of(settings->ss7.global_title), scf.title, sizeof scf.title);
    loop_init(&test.loop);
    struct map *stack = ss7_connect(&far_side, &test.loop);
    if (!stack)
        return EXIT_FAILED;
    test.ladder = json_array();
    test.patience_us = settings->ss7.timeout;
    test.dialogue.hears = on_message;
    struct ber_writer first = write_one(&initial);
    tcap_open(&stack->tcap, &test.dialogue, &scf, cap_context(test.version), ber_written(&first));
    if (await(&test.is_routed))
        talk((int32_t)(duration_us / (SECOND_US / 10)),
             arguments->values[OPTION_CURRENCY] ? arguments->values[OPTION_CURRENCY] : settings->ledger.currency);
    tcap_abandon(&test.dialogue);
    /* The link's thread has yet to send the last message. */
    clock_sleep(100 * MILLISECOND_US);
    return report(arguments);
}
