#include <inttypes.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "common/log.h"
#include "common/number.h"
#include "dataplane/replay/replay.h"
#include "dataplane/rules/review.h"

#define RECORD_RING_SIZE MIB

struct explanation {
    const struct arguments *arguments;
    const struct rules *rules;
    json_t *flows; /* collected for --json */
    size_t count;
};

static json_t *facts_to_json(const struct rules *rules, const struct facts *facts)
{
    json_t *object = json_pack("{s:s,s:s*,s:s*}", "module", rules_module_name(facts->module), "app",
                               app_name(facts->app.id), "category", app_category_name(facts->app.category));
    json_t *steps = rules_explain(rules, facts);
    const json_t *last = json_array_get(steps, json_array_size(steps) - 1);

    if (facts->host.len)
        json_object_set_new(object, "host", json_text(facts->host));
    if (facts->url.len)
        json_object_set_new(object, "url", json_text(facts->url));
    if (facts->server)
        json_object_set_new(object, "server_ip", json_string(address_text(facts->server).text));
    if (facts->port)
        json_object_set_new(object, "server_port", json_count(facts->port));
    if (json_is_true(json_object_get(last, "matched")))
        json_object_set(object, "service", json_object_get(last, "service"));
    json_object_set_new(object, "rules", steps);
    return object;
}

static void print_explanation(json_t *object)
{
    const json_t *steps = json_object_get(object, "rules");
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        if (json_is_integer(value))
            printf("%-12s %" PRIu64 "\n", key, json_get_count(object, key));
        else if (json_is_string(value) && strcmp(key, "service") != 0)
            printf("%-12s %s\n", key, json_string_value(value));
    }
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *step = json_array_get(steps, i);
        printf("  rule %" PRIu64 " (%s, line %" PRIu64 "): ", json_get_count(step, "rule"),
               json_get_text(step, "service"), json_get_count(step, "line"));
        if (json_is_true(json_object_get(step, "matched")))
            printf("MATCH, %s; rating group %" PRIu64 ", mode %s\n", json_get_text(step, "reason"),
                   json_get_count(step, "rating_group"), json_get_text(step, "mode"));
        else
            printf("no, %s\n", json_get_text(step, "reason"));
    }
    if (!json_object_get(object, "service"))
        puts("  no rule matches, so the record has no service");
}

static int read_bearer(const struct arguments *arguments, struct bearer *bearer)
{
    const char *const *values = arguments->values;

    span_to_string(span_of(values[OPTION_APN]), bearer->apn, sizeof bearer->apn);
    span_to_string(span_of(values[OPTION_QOS]), bearer->qos, sizeof bearer->qos);
    span_to_string(span_of(values[OPTION_PLMN]), bearer->serving_plmn, sizeof bearer->serving_plmn);
    if (values[OPTION_RAT] && bearer_rat_parse(span_of(values[OPTION_RAT]), &bearer->rat) < 0)
        return command_misuse(arguments, "--rat: expected a name such as eutran, or a number, found \"%s\"",
                              values[OPTION_RAT]);
    return EXIT_DONE;
}

/* Fills in what the engine would see of this URL: of https, only the host. */
static int read_scheme(const struct arguments *arguments, struct span url, struct facts *facts,
                       enum app_carrier *carrier)
{
    static const struct {
        const char *scheme, *module;
        uint16_t port;
        enum app_carrier carrier;
    } schemes[] = {
        {"http:", "http", 80, CARRIER_HTTP}, {"https:", "tcp", 443, CARRIER_TLS}, {"rtsp:", "rtsp", 554, CARRIER_RTSP}};
    const char *module = arguments->values[OPTION_MODULE];
    const char *suggestion;

    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        if (!span_starts_nocase(url, span_of(schemes[i].scheme)))
            continue;
        int number = rules_find_module(module ? module : schemes[i].module, &suggestion);
        if (number < 0)
            return command_misuse(arguments, "--module: expected http, wap, rtsp, tcp or other, found \"%s\"", module);
        facts->module = (uint8_t)number;
        facts->port = url_port(url_authority(url)) ? url_port(url_authority(url)) : schemes[i].port;
        facts->url = schemes[i].carrier == CARRIER_TLS ? SPAN_NONE : url;
        *carrier = schemes[i].carrier;
        return EXIT_DONE;
    }
    return command_misuse(arguments, "expected a URL that starts with http://, https:// or rtsp://");
}

static int explain_url(const struct arguments *arguments, const struct rules *rules)
{
    const char *server_text = arguments->values[OPTION_SERVER];
    struct span url = span_of(arguments->operands[0]);
    struct span host = span_head(url_host(url_authority(url)), HOST_MAX);
    uint8_t lower[HOST_MAX];
    struct address server = {0};
    struct bearer bearer = {0};
    struct facts facts = {
        .host = span_lower(host, lower), .resolved = arguments->values[OPTION_RESOLVED], .bearer = &bearer};
    enum app_carrier carrier = CARRIER_NONE;

    if (arguments->operand_count > 1)
        return command_misuse(arguments, "give one URL at a time");
    if (read_scheme(arguments, url, &facts, &carrier) || read_bearer(arguments, &bearer))
        return EXIT_USAGE;
    if (!address_parse(server_text ? span_of(server_text) : host, &server))
        facts.server = &server;
    else if (server_text)
        return command_misuse(arguments, "--server: expected an IP address, found \"%s\"", server_text);

    struct app_detector *detector = app_detector_create();
    facts.app = app_of_host(detector, facts.host, &server, carrier);
    app_detector_free(detector);

    json_t *object = facts_to_json(rules, &facts);
    if (arguments->values[OPTION_JSON])
        return json_write_new(object, "-") < 0 ? EXIT_FAILED : EXIT_DONE;
    print_explanation(object);
    json_decref(object);
    if (!facts.server)
        puts("Pins and server conditions need the server's address: add --server ADDRESS.");
    return EXIT_DONE;
}

static bool is_selected(const char *selector, const struct record *record, const char *id)
{
    struct span text = span_of(selector);
    struct address address;
    uint64_t port;

    if (!selector || !strcmp(selector, id) || span_equal_nocase(text, record_host(record)) ||
        span_equal(text, record_url(record)))
        return true;
    if (!address_parse(text, &address))
        return address_equal(&address, &record->subscriber_ip) || address_equal(&address, &record->server_ip);
    if (!number_parse(text, UINT16_MAX, &port) && (port == record->subscriber_port || port == record->server_port))
        return true;
    return record->has_bearer && (!strcmp(selector, record->bearer.msisdn) || !strcmp(selector, record->bearer.imsi));
}

static void explain_record(void *context, const struct record *record, const struct facts *facts)
{
    struct explanation *explanation = context;
    struct address_text spare;
    char id[2 * 16 + 1] = {0};

    number_format_hex(number_format_hex(id, record->id[0], 16), record->id[1], 16);
    if (!is_selected(explanation->arguments->values[OPTION_FLOW], record, id))
        return;
    json_t *object = json_pack("{s:s,s:s,s:o,s:o}", "id", id, "start", clock_text(record->start_us).text, "subscriber",
                               json_text(record_subscriber(record, &spare)), "bytes",
                               json_count(record->bytes[UP] + record->bytes[DOWN]));
    json_object_update_new(object, facts_to_json(explanation->rules, facts));
    if (explanation->flows) {
        json_array_append(explanation->flows, object);
    } else {
        fputs(explanation->count ? "\n" : "", stdout);
        print_explanation(object);
    }
    explanation->count++;
    json_decref(object);
}

static int explain_captures(const struct arguments *arguments, const struct settings *settings)
{
    struct replay replay = {.paths = arguments->operands, .path_count = arguments->operand_count};
    struct explanation explanation = {.arguments = arguments, .rules = &settings->engine.rules};

    if (replay_check(&replay) < 0)
        return EXIT_FAILED;
    explanation.flows = arguments->values[OPTION_JSON] ? json_array() : NULL;
    struct pipeline *pipeline = pipeline_start(&(struct pipeline_options){
        .engine = {.settings = &settings->engine, .witness = explain_record, .context = &explanation},
        .workers = 1,
        .lanes = 1,
        .record_ring_size = RECORD_RING_SIZE});
    bool failed = replay_run(&replay, pipeline) < 0;
    pipeline_finish(pipeline, CAUSE_END_OF_CAPTURE, &(struct counters){0});
    failed |= explanation.flows && json_write_new(explanation.flows, "-") < 0;
    if (!explanation.count && !failed)
        log_error("no flow%s was found; see what the capture holds with: tollgate replay",
                  arguments->values[OPTION_FLOW] ? " that --flow selects" : "");
    return failed || !explanation.count ? EXIT_FAILED : EXIT_DONE;
}

int run_explain(const struct arguments *arguments, const struct settings *settings)
{
    if (!arguments->values[OPTION_CONFIG])
        return command_misuse(arguments, "name the configuration that has the rules, with -c FILE");
    if (url_is_absolute(span_of(arguments->operands[0])))
        return explain_url(arguments, &settings->engine.rules);
    return explain_captures(arguments, settings);
}
