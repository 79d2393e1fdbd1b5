#include "sig/ss7/map.h"

#include "common/trace.h"

#define SSN_HLR 6
#define CONTEXT_LOCATION_RETRIEVAL 5
#define CONTEXT_ANY_TIME_ENQUIRY 29
/* A bit string of phases 1 to 4. */
#define CAMEL_PHASES SPAN("\x04\xf0")

const char *const forwarding_reason_names[] = {"unavailable", "user-busy", "no-answer", "unconditional"};

static const struct {
    int32_t code;
    int sip_status;
    const char *name;
} errors[] = {
    {1, 404, "unknown subscriber"},
    {10, 403, "bearer service not provisioned"},
    {11, 403, "teleservice not provisioned"},
    {13, 403, "call barred"},
    {14, 480, "forwarding violation"},
    {15, 403, "closed user group reject"},
    {21, 0, "facility not supported"},
    {27, 480, "absent subscriber"},
    {34, 0, "system failure"},
    {35, 0, "data missing"},
    {36, 0, "unexpected data value"},
    {44, 410, "number changed"},
    {45, 486, "busy subscriber"},
    {46, 480, "no subscriber reply"},
    {49, 0, "interrogation not allowed"},
};

static const char *const problems[] = {
    [TCAP_ERROR] = "an unknown error",
    [TCAP_OTHER_CONTEXT] = "the HLR does not support the operation",
    [TCAP_REJECTED] = "the HLR rejected it",
    [TCAP_ABORTED] = "the dialogue was aborted",
    [TCAP_MALFORMED] = "the answer is malformed",
    [TCAP_TIMED_OUT] = "no answer in time",
    [TCAP_UNREACHABLE] = "the HLR cannot be reached",
};

static void put_number(struct ber_writer *out, uint8_t tag, const char *digits)
{
    uint8_t address[LOCATION_ADDRESS_MAX];
    ber_put(out, tag, location_address(digits, address));
}

/* Version 2 has the IMSI and the roaming number as two untagged strings. Version 3 tags the IMSI. */
static bool read_routing(struct span parameter, uint8_t version, struct map_answer *answer)
{
    struct span result = ber_find(parameter, version == 2 ? BER_SEQUENCE : BER_CONTEXT_GROUP | 3);
    struct ber_value imsi = {.content = ber_find(result, BER_CONTEXT | 9)};

    if (version == 2 && !ber_next(&result, &imsi))
        return false;
    location_read_digits(imsi.content, answer->imsi);
    struct span camel = ber_find(result, BER_CONTEXT_GROUP | 8);
    struct span forwarding = ber_find(camel.data ? camel : result, BER_SEQUENCE);
    struct span options = ber_find(forwarding, BER_CONTEXT | 6);
    answer->forwarding_reason = options.len ? options.data[0] >> 2 & 3 : FORWARD_UNCONDITIONAL;
    return location_read_number(ber_find(result, BER_OCTETS), answer->roaming_number) ||
           location_read_number(ber_find(forwarding, BER_CONTEXT | 5), answer->forwarded_to);
}

static bool read_location(struct span parameter, struct map_answer *answer)
{
    struct span information = ber_find(ber_find(ber_find(parameter, BER_SEQUENCE), BER_SEQUENCE), BER_CONTEXT_GROUP);

    answer->age_minutes = ber_integer(ber_find(information, BER_INTEGER));
    return location_read(information, &answer->location);
}

static void write_argument(const struct map_query *query, struct ber_writer *out)
{
    put_number(out, query->operation == MAP_SEND_ROUTING_INFO ? BER_CONTEXT : BER_CONTEXT | 1, query->msisdn);
    if (query->operation == MAP_ANY_TIME_INTERROGATION) {
        ber_wrap(out, 0, BER_CONTEXT_GROUP);
        ber_put(out, BER_CONTEXT_GROUP | 1, (struct span){(uint8_t[]){BER_CONTEXT, 0}, 2});
        put_number(out, BER_CONTEXT | 3, query->map->global_title);
    } else if (query->version > 2) {
        ber_put_small(out, BER_CONTEXT | 3, 0);
        put_number(out, BER_CONTEXT | 6, query->map->global_title);
        size_t start = out->len;
        ber_put(out, 0x03, CAMEL_PHASES);
        ber_put(out, BER_NULL, SPAN_NONE); /* suppress-T-CSI */
        ber_wrap(out, start, BER_CONTEXT_GROUP | 11);
    }
    ber_wrap(out, 0, BER_SEQUENCE);
}

static void begin(struct map_query *query)
{
    bool asks_route = query->operation == MAP_SEND_ROUTING_INFO;
    uint8_t context[] = {
        4, 0, 0, 1, 0, asks_route ? CONTEXT_LOCATION_RETRIEVAL : CONTEXT_ANY_TIME_ENQUIRY, query->version};
    struct ber_writer argument = {0};

    write_argument(query, &argument);
    struct tcap_question question = {
        {.ssn = SSN_HLR, .own_ssn = MAP_SSN}, {context, sizeof context}, query->operation, ber_written(&argument)};
    memcpy(question.party.title, query->msisdn, sizeof question.party.title);
    trace(query->msisdn, PARTY_control, PARTY_ss7, "MAP %s", asks_route ? "sendRoutingInfo" : "anyTimeInterrogation");
    if (tcap_begin(&query->map->tcap, &query->dialogue, &question))
        ++*(asks_route ? &query->map->counters.routing_requests : &query->map->counters.interrogations);
}

static void trace_answer(const struct map_query *query, const struct map_answer *answer)
{
    if (answer->problem)
        trace(query->msisdn, PARTY_ss7, PARTY_control, "MAP failure: %s", answer->problem);
    else if (query->operation == MAP_ANY_TIME_INTERROGATION)
        trace(query->msisdn, PARTY_ss7, PARTY_control, "MAP result: network %s, cell %s", answer->location.plmn,
              answer->location.cell);
    else
        trace(query->msisdn, PARTY_ss7, PARTY_control, "MAP result: %s %s%s",
              answer->forwarded_to[0] ? "forwarded to" : "roaming number", answer->forwarded_to,
              answer->roaming_number);
}

static void on_outcome(struct tcap_dialogue *dialogue, const struct tcap_outcome *outcome)
{
    struct map_query *query = CONTAINER_OF(dialogue, struct map_query, dialogue);
    struct map_answer answer = {.problem = problems[outcome->ending], .age_minutes = -1};
    struct span parameter = outcome->parameter;
    bool asks_route = query->operation == MAP_SEND_ROUTING_INFO;

    if (outcome->ending == TCAP_OTHER_CONTEXT && asks_route && query->version == 3 &&
        parameter.data[parameter.len - 1] == 2) {
        query->version = 2;
        begin(query);
        return;
    }
    if (outcome->ending == TCAP_RESULT &&
        !(asks_route ? read_routing(parameter, query->version, &answer) : read_location(parameter, &answer)))
        answer.problem = asks_route ? "the answer has no number" : "the answer has no cell";
    for (size_t i = 0; outcome->ending == TCAP_ERROR && i < COUNT_OF(errors); i++) {
        if (errors[i].code == outcome->error) {
            answer.problem = errors[i].name;
            answer.sip_status = errors[i].sip_status;
        }
    }
    query->map->counters.failed += answer.problem && !answer.sip_status;
    trace_answer(query, &answer);
    query->done(query, &answer);
}

void map_ask(struct map *map, struct map_query *query, enum map_operation operation, const char *msisdn,
             void (*done)(struct map_query *query, const struct map_answer *answer))
{
    *query = (struct map_query){{.done = on_outcome}, map, done, (uint8_t)operation, 3, ""};
    span_to_string(span_of(msisdn), query->msisdn, sizeof query->msisdn);
    begin(query);
}
