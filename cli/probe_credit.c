/* Asks the configured OCS for credit, as control would, and gives it back unused. */
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>

#include "cli/commands.h"
#include "common/clock.h"
#include "common/log.h"
#include "common/number.h"
#include "sig/diameter/diameter.h"

#define CONNECT_PATIENCE_US (3 * SECOND_US)

static struct mailbox inbox;

/* NULL when no answer comes. */
static struct diameter_message *exchange(const struct credit_request *request, size_t server, uint64_t tx_us)
{
    struct diameter_message *message = memory_alloc(sizeof *message);

    message->server = server;
    message->request = *request;
    diameter_send(message);
    poll(&(struct pollfd){.fd = inbox.fd, .events = POLLIN}, 1, (int)(tx_us / MILLISECOND_US));
    const struct letters *letters = mailbox_take(&inbox);
    return letters->count ? letters->items[0].pointer : NULL;
}

static json_t *answer_to_json(const struct diameter_message *message, uint64_t took_us)
{
    static const char *const unit_keys[] = {"bytes", "seconds", "events"};
    const struct credit_answer *answer = &message->answer;
    const struct service_answer *service = &answer->services[0];
    uint32_t result = credit_succeeded(answer->result) && service->result ? service->result : answer->result;
    json_t *object = json_pack("{s:o,s:i,s:s}", "server", json_text(span_of(message->request.origin_host)), "result",
                               (int)result, "meaning", credit_result_name(result));

    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        if (service->granted.present >> unit & 1)
            json_object_set_new(object, unit_keys[unit], json_count(service->granted.of[unit]));
    if (service->validity_s)
        json_object_set_new(object, "valid_seconds", json_count(service->validity_s));
    if (service->switch_us)
        json_object_set_new(object, "tariff_switch", json_string(clock_text(service->switch_us).text));
    json_object_update_new(object,
                           json_pack("{s:b,s:o}", "final", service->is_final, "microseconds", json_count(took_us)));
    return object;
}

static int find_server(const struct diameter_settings *settings)
{
    for (uint64_t until_us = clock_monotonic_us() + CONNECT_PATIENCE_US; clock_monotonic_us() < until_us;
         clock_sleep(5 * MILLISECOND_US))
        for (size_t server = 0; server < settings->servers.count; server++)
            if (diameter_server_is_open(server))
                return (int)server;
    return log_fail(-1, "no OCS accepts a connection from %s; check control.diameter.servers, and that the OCS runs",
                    settings->identity);
}

static int probe(const struct arguments *arguments, const struct diameter_settings *diameter,
                 struct credit_request *request, uint64_t tx_us)
{
    int server = find_server(diameter);
    uint64_t started_us = clock_monotonic_us();
    struct diameter_message *answer = server < 0 ? NULL : exchange(request, (size_t)server, tx_us);

    if (!answer)
        return server < 0 ? EXIT_FAILED
                          : log_fail(EXIT_FAILED, "the OCS did not answer in time; check it with: tollgate status");
    json_t *result = answer_to_json(answer, clock_monotonic_us() - started_us);
    bool is_granted = credit_succeeded((uint32_t)json_get_count(result, "result"));
    if (credit_succeeded(answer->answer.result)) {
        request->type = REQUEST_TERMINATION;
        request->number++;
        request->services[0].asks = false;
        request->services[0].reason = REPORT_FINAL;
        request->services[0].used[USED_ANY_TIME].present = answer->answer.services[0].granted.present;
        free(exchange(request, (size_t)server, tx_us));
    }
    free(answer);
    return table_output_object(arguments, result) < 0 || !is_granted ? EXIT_FAILED : EXIT_DONE;
}

int run_probe_credit(const struct arguments *arguments, const struct settings *settings)
{
    static struct diameter_settings diameter;
    const char *group_text = arguments->values[OPTION_RATING_GROUP];
    const char *identity = arguments->values[OPTION_IDENTITY];
    struct credit_request request = {.type = REQUEST_INITIAL, .service_count = 1};
    uint64_t group = rules_last_rating_group(&settings->engine.rules);

    diameter = settings->control.diameter;
    if (!diameter.servers.count)
        return command_misuse(arguments, "the configuration (-c FILE) needs a control section with a server");
    if (bearer_identity_parse(span_of(arguments->operands[0]), request.bearer.msisdn) < 0)
        return command_misuse(arguments, "expected an MSISDN of up to 15 digits, found \"%s\"", arguments->operands[0]);
    if (group_text && number_parse(span_of(group_text), UINT32_MAX, &group) < 0)
        return command_misuse(arguments, "--rating-group: expected a number, found \"%s\"", group_text);
    if (identity && (!strchr(identity, '.') || strlen(identity) > 200 || strchr(identity, '"')))
        return command_misuse(arguments, "--identity: expected a full name such as probe.example.net");

    /* A peer may have only one connection, and control has its own. */
    diameter.realm = diameter_realm(diameter.identity, diameter.realm);
    diameter.identity = identity ? identity : memory_format("probe-%s", diameter.identity);
    snprintf(request.session_id, sizeof request.session_id, "%s;%" PRIu64 ";%u", diameter.identity,
             clock_now_us() / SECOND_US, (uint32_t)hash_random());
    request.services[0] =
        (struct service_request){.key = {.rating_group = (uint32_t)group, .has_rating_group = true}, .asks = true};
    mailbox_init(&inbox);
    if (diameter_start(&diameter, &inbox) < 0)
        return EXIT_FAILED;
    int status = probe(arguments, &diameter, &request, settings->control.tx);
    diameter_stop();
    return status;
}
