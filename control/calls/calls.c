/* The table of calls, and what connects it to Diameter and the spool. */
#include "control/calls/calls.h"

#include <errno.h>
#include <inttypes.h>

#include "common/clock.h"
#include "common/health.h"
#include "common/number.h"
#include "control/desk.h"
#include "sig/sip/root.h"

/* Room beyond `max`, for emergency calls and for calls whose last report is still out. */
#define SPARE_CALLS 10000

static void write_session_id(const struct call *call, char out[CREDIT_NAME_SIZE])
{
    const struct calls *calls = call->calls;

    snprintf(out, CREDIT_NAME_SIZE, "%s;%u;%u;call-%016" PRIx64, calls->options.control->diameter.identity,
             (uint32_t)(call->record.id[0] >> 20), pool_number(&calls->pool, call), call->record.id[1]);
}

static void send_request(struct ro_session *credit, size_t server, struct credit_request *request)
{
    struct call *call = CONTAINER_OF(credit, struct call, credit);
    struct diameter_message *message = memory_alloc(sizeof *message);

    keeping_note(call);
    write_session_id(call, request->session_id);
    memcpy(request->bearer.msisdn, call->record.msisdn, sizeof request->bearer.msisdn);
    memcpy(request->bearer.imsi, call->record.imsi, sizeof request->bearer.imsi);
    if (call->camel)
        camel_price_request(call->camel, &request->services[0]);
    request->is_call = true;
    request->call = call->record.details;
    if (call->record.carriage)
        request->component_count = carriage_components(call->record.carriage, request->components);
    message->server = server;
    message->request = *request;
    letters_add(call->calls->options.to_diameter, (union letter){message});
}

static struct call *find(struct calls *calls, const char *session_id)
{
    struct span rest = span_of(session_id);
    char own[CREDIT_NAME_SIZE];
    uint64_t number;

    span_cut(&rest, ';');
    span_cut(&rest, ';');
    if (number_parse(span_cut(&rest, ';'), calls->pool.highest, &number) < 0 || !number)
        return NULL;
    struct call *call = pool_at(&calls->pool, (uint32_t)number);
    if (call->stage == STAGE_FREE || !call->awaits_credit)
        return NULL;
    write_session_id(call, own);
    return strcmp(own, session_id) != 0 ? NULL : call;
}

bool calls_take_diameter(struct calls *calls, struct diameter_message *message)
{
    struct call *call = find(calls, message->request.session_id);

    if (!call)
        return false;
    if (message->kind == DIAMETER_CREDIT_ANSWER) {
        if (call->stage == STAGE_TALKING)
            keeping_note(call);
        if (call->camel && ro_awaits(&call->credit, message->request.number))
            camel_time_answer(call->camel, &message->answer);
        ro_take_answer(&call->credit, message->server, message->request.number, &message->answer);
    } else if (message->kind == DIAMETER_REAUTH) {
        message->answer.result = RESULT_LIMITED_SUCCESS;
        ro_reauthorize(&call->credit);
    } else {
        message->answer.result = RESULT_SUCCESS;
        call_cut(call, 403, "aborted");
    }
    return true;
}

int calls_open(struct calls *calls, const struct calls_options *options)
{
    const struct call_settings *settings = options->settings;
    struct sip_events events = call_events;

    calls->options = *options;
    calls->port = (struct ro_port){send_request, call_take_news, options->control, &options->loop->timers,
                                   settings->rating_group};
    events.context = calls;
    pool_init(&calls->pool, settings->max + SPARE_CALLS, sizeof(struct call));

    int error = portability_open(&calls->portability, &settings->portability, options->plan, options->loop);
    if (!error && options->ss7->global_title &&
        !(calls->map = ss7_start(options->ss7, options->loop, 2 * calls->pool.capacity + 1)))
        error = -EINVAL;
    if (calls->map && options->camel->partners.count) {
        calls->map->tcap.accept = camel_accept;
        calls->map->tcap.context = calls;
    }
    if (!error && settings->announcement.prompt && !settings->announcement.server)
        error = announcer_open(&settings->sip, &settings->announcement, options->loop, &calls->announcer);
    if (!error)
        error = b2bua_open(&settings->sip, options->loop, &events, settings->max + SPARE_CALLS, &calls->b2bua);
    return error ? error : keeping_open(calls);
}

int calls_flush(struct calls *calls)
{
    calls->options.sink->write(calls->options.sink, buffer_span(&calls->records));
    calls->records.len = 0;
    return calls->store.db ? keeping_commit(calls) : 0;
}

void calls_announce_media(struct calls *calls)
{
    for (uint32_t number = 1; number <= calls->pool.highest; number++) {
        struct call *call = pool_at(&calls->pool, number);

        if (call->stage == STAGE_TALKING && call->record.carriage)
            carriage_announce(call->record.carriage);
    }
}

void calls_stop(struct calls *calls)
{
    calls->is_stopping = true;
    for (uint32_t number = 1; number <= calls->pool.highest; number++)
        if (((struct call *)pool_at(&calls->pool, number))->stage != STAGE_FREE)
            call_cut(pool_at(&calls->pool, number), 503, "shutdown");
}

void calls_close(struct calls *calls)
{
    portability_close(&calls->portability);
    for (uint32_t number = 1; number <= calls->pool.highest; number++) {
        struct call *call = pool_at(&calls->pool, number);
        call->credit.has_failed = true;
        if (call->stage != STAGE_FREE)
            call_write_record(call);
    }
    calls_flush(calls);
    keeping_close(calls);
    if (calls->b2bua)
        b2bua_close(calls->b2bua);
    if (calls->announcer)
        announcer_close(calls->announcer);
    buffer_free(&calls->records);
}

void calls_describe(const struct calls *calls, const char *msisdn, json_t *list)
{
    static const char *const stages[] = {
        [STAGE_LOOKING_UP] = "looking up", [STAGE_ANNOUNCING] = "announcing", [STAGE_ASKING] = "asking for credit",
        [STAGE_RINGING] = "ringing",       [STAGE_CONFIRMING] = "confirming", [STAGE_TALKING] = "talking",
        [STAGE_OVER] = "settling"};

    for (uint32_t number = 1; number <= calls->pool.highest && json_array_size(list) < DESK_LIST_MAX; number++) {
        const struct call *call = pool_at(&calls->pool, number);
        const struct call_record *record = &call->record;

        if (call->stage == STAGE_FREE || strcmp(record->msisdn, msisdn) != 0)
            continue;
        json_t *row = json_pack("{s:s,s:s}", "stage", stages[call->stage], "direction",
                                record->details.is_terminating ? "terminating" : "originating");
        json_set_text(row, "caller", record->details.caller);
        json_set_text(row, "callee", record->details.callee);
        json_set_text(row, "network", record->network);
        json_set_text(row, "start", record->start_us ? clock_text(record->start_us).text : NULL);
        json_array_append_new(list, row);
    }
}

void calls_add_status(const struct calls *calls, json_t *status)
{
    const struct call_counters *own = &calls->counters;
    struct sip_counters sip = b2bua_counters(calls->b2bua);

    JSON_SET_COUNTS(status, {"calls", calls->pool.used}, {"calls_invited", own->invited},
                    {"calls_answered", own->answered}, {"calls_refused", own->refused},
                    {"calls_overloaded", own->overloaded}, {"sip_untrusted", sip.untrusted},
                    {"sip_malformed", sip.malformed}, {"vectors_malformed", own->vectors_malformed});
    if (calls->map) {
        const struct map *map = calls->map;
        health_add(status, "ss7", address_text(&calls->options.ss7->address).text, sccp_is_up() ? "up" : "down",
                   sccp_is_up());
        json_set_text(status, "ss7_link", sccp_is_up() ? "up" : "down");
        JSON_SET_COUNTS(status, {"map_sri", map->counters.routing_requests}, {"map_ati", map->counters.interrogations},
                        {"map_ati_saved", own->interrogations_saved}, {"map_failed", map->counters.failed},
                        {"tcap_open", map->tcap.open.used}, {"tcap_malformed", map->tcap.malformed},
                        {"tcap_unknown", map->tcap.unknown});
    }
    if (!calls->portability.resolver)
        return;
    struct enum_counters dns = resolver_counters(calls->portability.resolver);
    bool is_silent = dns.failed && !dns.has_answered;
    health_add(status, "enum", calls->options.settings->portability.dns.suffix,
               is_silent          ? "silent"
               : dns.has_answered ? "answering"
                                  : "not asked yet",
               !is_silent);
    JSON_SET_COUNTS(status, {"enum_queries", dns.queries}, {"enum_cached", dns.cached}, {"enum_failed", dns.failed},
                    {"enum_malformed", dns.malformed});
}
