/* The routes of docs/openapi.json. */
#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/health.h"
#include "common/log.h"
#include "common/number.h"
#include "control/console/console.h"
#include "control/console/reconciliation.h"
#include "control/desk.h"
#include "control/ledger/bundles.h"
#include "control/ledger/db.h"
#include "control/ledger/views.h"
#include "control/rating/calendar.h"

#define LIST_DEFAULT 100
#define LIST_MAX 1000

struct exchange {
    struct console *console;
    const struct http_request *request;
    struct http_response *response;
    const char *user;
    char msisdn[IDENTITY_DIGITS_MAX + 1]; /* empty when the route names none */
    uint64_t limit;
    struct ledger *ledger;
};

/* It returns the answer, or NULL after it has sent an error. It runs inside a transaction. */
typedef json_t *route_fn(struct exchange *exchange);

#define refuse(exchange, ...) (http_send_error((exchange)->response, __VA_ARGS__), NULL)

static json_t *get_status(struct exchange *exchange)
{
    json_t *statuses = console_statuses(exchange->console);
    const char *role;
    json_t *status;

    json_object_foreach (statuses, role, status)
        json_set_text(status, "health", health_of(status));
    return json_pack("{s:s,s:s,s:b,s:o}", "version", TOLLGATE_VERSION, "user", exchange->user, "caught_up",
                     exchange->console->has_caught_up, "daemons", statuses);
}

static json_t *get_throughput(struct exchange *exchange)
{
    return throughput_to_json(&exchange->console->throughput);
}

static json_t *get_subscribers(struct exchange *exchange)
{
    const char *start = http_parameter(exchange->request, "starts_with");
    char digits[IDENTITY_DIGITS_MAX + 1] = "";

    if (start && *start && bearer_identity_parse(span_of(start), digits) < 0)
        return refuse(exchange, 400, "starts_with: give up to 15 digits");
    return json_pack("{s:o}", "subscribers", view_accounts(exchange->ledger, digits, exchange->limit));
}

static struct account *find_account(const struct exchange *exchange)
{
    struct account *account = ledger_find(exchange->ledger, span_of(exchange->msisdn), SPAN_NONE);

    return account ? account
                   : refuse(exchange, 404, "there is no account %s; create it with: tollgate account add",
                            exchange->msisdn);
}

struct open_view {
    const struct exchange *exchange;
    uint64_t classes[BYTE_CLASSES];
    uint64_t bytes;
    json_t *flows; /* may be NULL */
};

static void view_flow(void *context, const struct record *record)
{
    struct open_view *view = context;
    const char *msisdn = view->exchange->msisdn;

    if (*msisdn && (!record->has_bearer || strcmp(record->bearer.msisdn, msisdn) != 0))
        return;
    books_classify(record, view->classes);
    view->bytes += record->bytes[UP] + record->bytes[DOWN];
    if (!view->flows || json_array_size(view->flows) == view->exchange->limit)
        return;
    char *line = memory_alloc(record_encoded_max(record));
    json_t *flow = json_loadb(line, (size_t)(record_encode(line, record) - line), JSON_ALLOW_NUL, NULL);
    json_object_del(flow, "id");
    json_object_del(flow, "cause");
    json_array_append_new(view->flows, flow);
    free(line);
}

static struct open_view view_open_flows(const struct exchange *exchange, json_t *flows)
{
    const struct open_usage *open = &exchange->console->options.open;
    struct open_view view = {exchange, .flows = flows};

    open->each(open->source, view_flow, &view);
    return view;
}

static json_t *get_subscriber(struct exchange *exchange)
{
    const struct account *account = ledger_find(exchange->ledger, span_of(exchange->msisdn), SPAN_NONE);
    json_t *answer = json_pack("{s:s,s:o*,s:[],s:[],s:[],s:[]}", "msisdn", exchange->msisdn, "account",
                               account ? view_account_in_full(exchange->ledger, account) : NULL, "bearers", "quotas",
                               "calls", "flows");
    json_t *live = desk_ask(exchange->console->options.state_dir, exchange->msisdn);

    json_object_set_new(answer, "control_answers", json_boolean(live));
    json_object_update_new(answer, live);
    view_open_flows(exchange, json_object_get(answer, "flows"));
    json_object_set_new(answer, "records", books_recent(&exchange->console->books, exchange->msisdn, exchange->limit));
    if (account || json_array_size(json_object_get(answer, "bearers")) ||
        json_array_size(json_object_get(answer, "records")))
        return answer;
    json_decref(answer);
    return refuse(exchange, 404, "%s has no account, bearer or recent record; give the number in international form",
                  exchange->msisdn);
}

static bool read_time(const struct exchange *exchange, const char *name, uint64_t *time_us)
{
    const char *text = http_parameter(exchange->request, name);
    struct moment moment;

    if (text && calendar_parse_moment(span_of(text), &moment) < 0)
        http_send_error(exchange->response, 400, "%s: give a date such as 2026-03-01 or 2026-03-01T06:00:00Z", name);
    else if (text)
        *time_us = calendar_resolve(moment);
    return !exchange->response->status;
}

static json_t *get_statement(struct exchange *exchange)
{
    uint64_t from_us = 0;
    uint64_t until_us = INT64_MAX;
    const struct account *account;

    if (!read_time(exchange, "from", &from_us) || !read_time(exchange, "until", &until_us) ||
        !(account = find_account(exchange)))
        return NULL;
    json_t *statement = view_statement(exchange->ledger, account, from_us, until_us);
    const json_t *all = json_object_get(statement, "entries");
    size_t left_out = json_array_size(all) - min_size(json_array_size(all), exchange->limit);
    json_t *latest = json_array();

    for (size_t i = left_out; i < json_array_size(all); i++)
        json_array_append(latest, json_array_get(all, i));
    json_object_set_new(statement, "entries", latest);
    return JSON_SET_COUNTS(statement, {"earlier_entries", left_out});
}

static json_t *top_up(struct exchange *exchange, const json_t *body, const char *note)
{
    struct topup topup = {json_get_text(body, "reference"), clock_now_us(), .note = note};
    struct account *account;

    if (money_parse(span_of(json_get_text(body, "amount")), &topup.amount) < 0 || topup.amount <= 0 ||
        !*topup.reference || strlen(topup.reference) > REFERENCE_MAX || json_object_size(body) != 2)
        return refuse(exchange, 400,
                      "send {\"amount\": \"5.00\", \"reference\": \"voucher-1\"}: an amount above zero, as a string, "
                      "and 1 to %d bytes that name this top-up",
                      REFERENCE_MAX);
    if (!(account = find_account(exchange)))
        return NULL;
    int repeated = ledger_top_up(exchange->ledger, account, &topup);
    if (repeated < 0)
        return refuse(exchange, 409,
                      repeated == -EEXIST ? "that reference was used for another top-up; give each its own"
                                          : "the balance would be too large; check the amount");
    json_t *answer = view_account_in_full(exchange->ledger, account);
    json_object_update_new(answer, json_pack("{s:o,s:s,s:b}", "reference", json_text(span_of(topup.reference)),
                                             "amount", money_text(topup.amount).text, "applied", !repeated));
    return answer;
}

static json_t *post_topup(struct exchange *exchange)
{
    const struct http_request *request = exchange->request;
    json_t *body = request->body.len
                       ? json_loadb((const char *)request->body.data, request->body.len, JSON_REJECT_DUPLICATES, NULL)
                       : NULL;
    char *note = memory_format("by %s from %s", exchange->user, address_text(&request->client).text);
    json_t *answer = top_up(exchange, body, note);

    json_decref(body);
    free(note);
    return answer;
}

static json_t *get_reconciliation(struct exchange *exchange)
{
    struct console *console = exchange->console;
    struct open_view open = view_open_flows(exchange, NULL);
    struct evidence evidence = {books_page(&console->books, exchange->msisdn), .unrecorded = (int64_t)open.bytes,
                                .has_own_ocs = text_matches_any(&console->options.expected_roles, SPAN("ocs"))};
    json_t *statuses = console_statuses(console);
    const json_t *proxy = json_object_get(statuses, "inline");
    json_t *live = *exchange->msisdn ? desk_ask(console->options.state_dir, exchange->msisdn) : NULL;

    memcpy(evidence.open, open.classes, sizeof evidence.open);
    evidence.has_credit_session = live ? json_array_size(json_object_get(live, "quotas"))
                                       : json_get_count(json_object_get(statuses, "control"), "credit_sessions");
    if (!*exchange->msisdn && json_is_true(json_object_get(proxy, "running")))
        evidence.unrecorded =
            (int64_t)(json_get_count(proxy, "forwarded_bytes") - json_get_count(proxy, "recorded_bytes"));
    json_t *answer =
        JSON_SET_COUNTS(reconcile(&evidence), {"spool_backlog_bytes", json_get_count(proxy, "spool_backlog_bytes")});
    json_object_set_new(answer, "caught_up", json_boolean(console->has_caught_up));
    json_decref(live);
    json_decref(statuses);
    return answer;
}

/* A * stands for an MSISDN. */
static const struct route {
    const char *method, *path;
    route_fn *answer;
    bool reads_books;
} routes[] = {
    {"GET", "status", get_status, false},
    {"GET", "throughput", get_throughput, false},
    {"GET", "reconciliation", get_reconciliation, true},
    {"GET", "subscribers", get_subscribers, false},
    {"GET", "subscribers/*", get_subscriber, true},
    {"GET", "subscribers/*/statement", get_statement, false},
    {"GET", "subscribers/*/reconciliation", get_reconciliation, true},
    {"POST", "subscribers/*/topups", post_topup, false},
};

static bool matches(struct span pattern, struct span path, char *msisdn)
{
    *msisdn = '\0';
    while (pattern.len || path.len) {
        struct span wanted = span_cut(&pattern, '/');
        struct span given = span_cut(&path, '/');

        if (span_equal(wanted, SPAN("*")) ? bearer_identity_parse(given, msisdn) < 0 : !span_equal(wanted, given))
            return false;
    }
    return true;
}

static void note_topup(const struct exchange *exchange, const json_t *answer)
{
    exchange->console->topups++;
    log_info("%s from %s added %s to %s with the reference \"%s\"; the balance is %s", exchange->user,
             address_text(&exchange->request->client).text, json_get_text(answer, "amount"), exchange->msisdn,
             json_get_text(answer, "reference"), json_get_text(answer, "balance"));
}

static void follow(const struct route *route, struct exchange *exchange)
{
    if (route->reads_books)
        books_catch_up(&exchange->console->books);
    ledger_begin(exchange->ledger, route->answer == post_topup);
    json_t *answer = route->answer(exchange);

    /* The daemons' health matters most when the ledger is away. */
    if (ledger_commit(exchange->ledger) < 0 && route->answer != get_status && route->answer != get_throughput)
        http_send_error(exchange->response, 503,
                        "the ledger cannot be used now; see the console's log, and send the same request again");
    else if (answer)
        http_send_json(exchange->response, 200, json_incref(answer));
    if (exchange->response->status == 200 && json_is_true(json_object_get(answer, "applied")))
        note_topup(exchange, answer);
    json_decref(answer);
}

void api_answer(struct console *console, const struct http_request *request, struct http_response *response)
{
    struct exchange exchange = {console,
                                request,
                                response,
                                tokens_identify(&console->tokens, http_header(request, "Authorization")),
                                .limit = LIST_DEFAULT,
                                .ledger = console->options.ledger};
    const char *limit = http_parameter(request, "limit");
    const struct route *route = routes;

    while (route < routes + COUNT_OF(routes) &&
           !matches(span_of(route->path), span_of(request->path + sizeof API_PREFIX - 1), exchange.msisdn))
        route++;
    console->unauthorized += !exchange.user;
    if (!exchange.user)
        http_send_error(response, 401,
                        "send the header \"Authorization: Bearer TOKEN\", with the token in the state "
                        "directory's " ADMIN_TOKEN_FILE);
    else if (route == routes + COUNT_OF(routes))
        http_send_error(response, 404, "there is no such route; /openapi.json lists them");
    else if (strcmp(route->method, request->method) != 0)
        http_send_error(response, 405, "use %s", route->method);
    else if (limit && (number_parse(span_of(limit), LIST_MAX, &exchange.limit) < 0 || !exchange.limit))
        http_send_error(response, 400, "limit: give a number from 1 to %d", LIST_MAX);
    else
        follow(route, &exchange);
}
