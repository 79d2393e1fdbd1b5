#include "control/ocs/ocs.h"

#include <stdio.h>

#include "common/names.h"
#include "control/ocs/quota.h"

#define NO_CURRENCY 999

struct transition {
    bool is_served;
    uint8_t next;
    uint32_t refusal;
};

/* For a request with a new number. One whose number was seen gets its stored answer instead. */
static const struct transition transitions[OCS_STATE_COUNT][REQUEST_EVENT + 1] = {
    [OCS_ABSENT] = {[REQUEST_INITIAL] = {true, OCS_OPEN, 0},
                    [REQUEST_UPDATE] = {.refusal = RESULT_UNKNOWN_SESSION},
                    [REQUEST_TERMINATION] = {.refusal = RESULT_UNKNOWN_SESSION},
                    [REQUEST_EVENT] = {true, OCS_CLOSED, 0}},
    [OCS_OPEN] = {[REQUEST_INITIAL] = {.refusal = RESULT_UNABLE_TO_COMPLY},
                  [REQUEST_UPDATE] = {true, OCS_OPEN, 0},
                  [REQUEST_TERMINATION] = {true, OCS_CLOSED, 0},
                  [REQUEST_EVENT] = {true, OCS_OPEN, 0}},
    [OCS_CLOSED] = {[REQUEST_INITIAL] = {.refusal = RESULT_UNABLE_TO_COMPLY},
                    [REQUEST_UPDATE] = {.refusal = RESULT_UNKNOWN_SESSION},
                    [REQUEST_TERMINATION] = {.refusal = RESULT_UNKNOWN_SESSION},
                    [REQUEST_EVENT] = {true, OCS_CLOSED, 0}},
};

static uint32_t currency_number(const struct ocs *ocs)
{
    static const struct {
        char code[4];
        uint32_t number;
    } known[] = {{"EUR", 978}, {"USD", 840}, {"GBP", 826}, {"CHF", 756}, {"JPY", 392}, {"CNY", 156},
                 {"INR", 356}, {"AUD", 36},  {"CAD", 124}, {"BRL", 986}, {"ZAR", 710}};

    for (size_t i = 0; i < COUNT_OF(known) && !ocs->settings->currency_number; i++)
        if (!strcmp(known[i].code, ledger_currency(ocs->ledger)))
            return known[i].number;
    return ocs->settings->currency_number ? ocs->settings->currency_number : NO_CURRENCY;
}

static bool is_same_key(const struct service_key *a, const struct service_key *b)
{
    return a->has_rating_group == b->has_rating_group && a->rating_group == b->rating_group &&
           a->has_service_id == b->has_service_id && a->service_id == b->service_id;
}

static struct ocs_group *find_group(struct ocs_session *session, const struct service_key *key)
{
    struct ocs_group *by_rating_group = NULL;

    for (struct ocs_group *group = session->groups; group < session->groups + session->group_count; group++) {
        if (is_same_key(&group->key, key))
            return group;
        /* A client may name its service only once. */
        if (!key->has_service_id &&
            (key->has_rating_group ? group->key.has_rating_group && group->key.rating_group == key->rating_group
                                   : session->group_count == 1))
            by_rating_group = group;
    }
    if (by_rating_group || session->group_count == OCS_GROUPS_MAX)
        return by_rating_group;
    session->groups[session->group_count] = (struct ocs_group){.key = *key, .unit = UNIT_ANY};
    return &session->groups[session->group_count++];
}

static bool close_groups(const struct dealing *dealing, struct ocs_session *session)
{
    bool freed = false;

    for (; session->group_count; session->group_count--)
        freed |= quota_release(dealing, &session->groups[session->group_count - 1]);
    return freed;
}

/* All usage is settled before anything is granted, so that no grant counts on money that is already spent. */
static void serve_session(const struct dealing *dealing, struct ocs_session *session,
                          const struct credit_request *request, struct credit_answer *answer)
{
    struct ocs_group *groups[CREDIT_SERVICES_MAX] = {0};
    bool freed = false;
    uint64_t granted = 0;

    answer->result = RESULT_SUCCESS;
    answer->service_count = request->service_count;
    for (size_t i = 0; i < request->service_count; i++) {
        const struct service_request *service = &request->services[i];
        struct ocs_group *group = groups[i] = find_group(session, &service->key);
        answer->services[i] = (struct service_answer){.key = service->key, .result = RESULT_UNABLE_TO_COMPLY};
        if (!group)
            continue;
        /* The crumbs of a final grant wake nobody, or two sessions would pass them back and forth. */
        freed |= quota_release(dealing, group) && !service->asks && !group->is_starved;
        answer->services[i].result = quota_settle(dealing, group, service);
    }
    for (size_t i = 0; i < request->service_count && session->state == OCS_OPEN; i++) {
        struct service_answer *service = &answer->services[i];
        if (!request->services[i].asks || service->result != RESULT_SUCCESS)
            continue;
        uint64_t bit = (uint64_t)1 << (groups[i] - session->groups);
        service->result =
            granted & bit ? RESULT_UNABLE_TO_COMPLY : quota_grant(dealing, groups[i], &request->services[i], service);
        granted |= bit;
    }
    if (request->is_single && (answer->result = answer->services[0].result) != RESULT_SUCCESS)
        session->state = OCS_CLOSED;
    if ((session->state == OCS_CLOSED && close_groups(dealing, session)) || freed)
        ledger_note_refill(dealing->ledger, dealing->account);
}

static void take_conditions(struct ocs_session *session, const struct number_plan *plan,
                            const struct credit_request *request)
{
    const struct call_details *call = &request->call;

    /* A call keeps the network that its first request named, since later ones need not repeat it. */
    if (request->is_call && !session->conditions.is_call) {
        session->conditions.is_call = true;
        session->conditions.is_terminating = call->is_terminating;
        span_to_string(span_of(plan_network(plan, call->callee, call->routing_number)), session->conditions.network,
                       sizeof session->conditions.network);
    }
    if (request->bearer.qos[0])
        memcpy(session->conditions.qos, request->bearer.qos, sizeof session->conditions.qos);
    if (request->bearer.serving_plmn[0])
        memcpy(session->conditions.serving_plmn, request->bearer.serving_plmn, sizeof session->conditions.serving_plmn);
    memcpy(session->host, request->origin_host, sizeof session->host);
    memcpy(session->realm, request->origin_realm, sizeof session->realm);
}

static uint64_t next_check(const struct ocs *ocs)
{
    uint64_t forget_us = ocs->session.heard_us + ocs->settings->memory;
    uint64_t lapse_us = UINT64_MAX;

    for (size_t i = 0; i < ocs->session.group_count; i++)
        if (ocs->session.groups[i].expires_us)
            lapse_us = min_u64(lapse_us, ocs->session.groups[i].expires_us);
    return lapse_us != UINT64_MAX ? lapse_us : forget_us;
}

static void serve_new(struct ocs *ocs, const struct credit_request *request, struct credit_answer *answer,
                      uint64_t now_us)
{
    struct ocs_session *session = &ocs->session;
    const struct transition *transition = &transitions[session->state][request->type];
    char reference[CREDIT_NAME_SIZE + 16];
    struct dealing dealing = {ocs->settings,
                              ocs->pricing,
                              ocs->ledger,
                              NULL,
                              &session->conditions,
                              {(uint8_t *)reference, (size_t)snprintf(reference, sizeof reference, "%s#%u",
                                                                      request->session_id, request->number)},
                              now_us};

    if (!transition->is_served || (session->answer_count && request->number < session->answers[0].number)) {
        answer->result = transition->is_served ? RESULT_UNABLE_TO_COMPLY : transition->refusal;
        return;
    }
    dealing.account = session->account
                          ? ledger_find_id(ocs->ledger, session->account)
                          : ledger_find(ocs->ledger, span_of(request->bearer.msisdn), span_of(request->bearer.imsi));
    if (!dealing.account) {
        answer->result = RESULT_USER_UNKNOWN;
        return;
    }
    /* A postpaid call is priced from its record. */
    if (request->is_call && request->type == REQUEST_INITIAL && dealing.account->payment == PAYMENT_POSTPAID) {
        answer->result = RESULT_NOT_APPLICABLE;
        return;
    }
    session->state = transition->next;
    session->account = dealing.account->id;
    session->heard_us = now_us;
    take_conditions(session, ocs->plan, request);
    answer->is_single = request->is_single;
    if (request->type == REQUEST_EVENT)
        quota_serve_event(&dealing, request, answer);
    else
        serve_session(&dealing, session, request, answer);
    ocs_session_keep_answer(session, request->number, answer);
    ocs_session_store(session, ledger_db(ocs->ledger), span_of(request->session_id), next_check(ocs));
}

void ocs_serve(struct ocs *ocs, const struct credit_request *request, struct credit_answer *answer, uint64_t now_us)
{
    ocs_session_load(&ocs->session, ledger_db(ocs->ledger), span_of(request->session_id));
    if (ocs_session_recall_answer(&ocs->session, request->number, answer))
        ocs->counters.repeated++;
    else
        serve_new(ocs, request, answer, now_us);
    ocs->counters.requests++;
    ocs->counters.refused += !credit_succeeded(answer->result);
    answer->currency_number = currency_number(ocs);
    span_to_string(span_of(ocs->settings->redirect), answer->redirect, sizeof answer->redirect);
}

bool ocs_needs_tending(struct ocs *ocs, uint64_t now_us)
{
    return db_query(ledger_db(ocs->ledger),
                    "SELECT 1 FROM refilled UNION ALL SELECT 1 FROM credit_sessions WHERE check_at <= ?1 LIMIT 1",
                    DB_INT(now_us));
}

static void check_session(struct ocs *ocs, struct span id, uint64_t now_us)
{
    struct ocs_session *session = &ocs->session;
    struct db *db = ledger_db(ocs->ledger);

    ocs_session_load(session, db, id);
    struct dealing dealing = {.ledger = ocs->ledger, .account = ledger_find_id(ocs->ledger, session->account)};
    for (struct ocs_group *group = session->groups; dealing.account && group < session->groups + session->group_count;
         group++) {
        if (group->expires_us && group->expires_us <= now_us && quota_release(&dealing, group)) {
            ocs->counters.expired++;
            ledger_note_refill(ocs->ledger, dealing.account);
        }
    }
    session->check_us = UINT64_MAX;
    if (next_check(ocs) <= now_us)
        db_query(db, "DELETE FROM credit_sessions WHERE id = ?1", DB_INT(session->row));
    else
        ocs_session_store(session, db, id, next_check(ocs));
}

static void collect(struct db *db, bool more, struct names *ids)
{
    names_init(ids, 0);
    for (; more; more = db_next(db))
        names_add(ids, db_span(db, 0));
}

void ocs_tend(struct ocs *ocs, uint64_t now_us, ocs_reauthorize_fn *reauthorize, void *context)
{
    struct db *db = ledger_db(ocs->ledger);
    struct credit_request request = {0};
    struct names ids;

    /* A bounded number at a time, so that requests do not wait long. */
    collect(db,
            db_query(db, "SELECT name FROM credit_sessions WHERE check_at <= ?1 ORDER BY check_at LIMIT 1000",
                     DB_INT(now_us)),
            &ids);
    for (uint32_t i = 0; i < ids.count; i++)
        check_session(ocs, names_get(&ids, i), now_us);
    names_free(&ids);

    collect(db, db_query(db, "SELECT name FROM refilled CROSS JOIN credit_sessions WHERE starved_account = account"),
            &ids);
    db_query(db, "DELETE FROM refilled");
    for (uint32_t i = 0; i < ids.count; i++) {
        ocs_session_load(&ocs->session, db, names_get(&ids, i));
        span_to_string(names_get(&ids, i), request.session_id, sizeof request.session_id);
        memcpy(request.origin_host, ocs->session.host, sizeof request.origin_host);
        memcpy(request.origin_realm, ocs->session.realm, sizeof request.origin_realm);
        ocs->counters.reauthorizations++;
        reauthorize(context, &request);
    }
    names_free(&ids);
}
