/* What each RADIUS accounting request does to the bindings. */
#include "common/clock.h"
#include "sig/radius/subscribers.h"

#define RETRANSMISSION_WINDOW_US (30 * SECOND_US)
#define ENDED_REMEMBERED_US HOUR_US
/* A PDN connection has at most 11 bearers. More than this at one address are sessions whose Stop was lost. */
#define BEARERS_PER_ADDRESS_MAX 16

enum history_kind {
    HISTORY_REQUEST,
    HISTORY_ENDED_AT,
    HISTORY_ENDED_TIMESTAMP,
};

/* A request together with its moment. */
struct event {
    struct subscribers *table;
    const struct accounting *request;
    uint64_t clock_us;
    uint64_t time_us;
    uint64_t sent_us; /* on the clock, less the delay that the gateway admits to */
};

static uint64_t history_key(enum history_kind kind, uint64_t hash)
{
    return hash_add(hash_secret() + kind, hash);
}

static uint64_t recall(const struct event *event, enum history_kind kind, uint64_t hash)
{
    return memo_get(&event->table->history, history_key(kind, hash), event->clock_us);
}

static void remember_end(const struct event *event, uint64_t session)
{
    uint64_t until_us = event->clock_us + ENDED_REMEMBERED_US;

    memo_put(&event->table->history, history_key(HISTORY_ENDED_AT, session), event->sent_us + 1, until_us);
    memo_put(&event->table->history, history_key(HISTORY_ENDED_TIMESTAMP, session), event->request->timestamp_s,
             until_us);
}

static void end_session(const struct event *event, uint32_t number)
{
    remember_end(event, subscribers_at(event->table, number)->session);
    subscribers_end(event->table, number);
}

static bool is_older_than(const struct event *event, uint64_t sent_us, uint64_t timestamp_s)
{
    uint32_t own_timestamp_s = event->request->timestamp_s;
    return own_timestamp_s && timestamp_s ? own_timestamp_s < timestamp_s
                                          : event->request->delay_s && event->sent_us < sent_us;
}

static bool names_another_person(const struct bearer *a, const struct bearer *b)
{
    return ((a->imsi[0] && b->imsi[0]) || (a->msisdn[0] && b->msisdn[0])) && !bearer_same_person(a, b);
}

typedef bool holder_test_fn(const struct event *event, const struct binding *holder);

/* A binding from RADIUS, other than `own`, that has one of `addresses` and passes the test. */
static uint32_t find_holder(const struct event *event, const struct prefix *addresses, uint32_t own,
                            holder_test_fn *test)
{
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        struct hash_cursor cursor = subscribers_holders(&addresses[slot]);
        for (uint32_t number;
             addresses[slot].length && (number = subscribers_next_holder(event->table, &addresses[slot], &cursor));) {
            const struct binding *holder = subscribers_at(event->table, number);
            if (number != own && !holder->is_static && test(event, holder))
                return number;
        }
    }
    return 0;
}

static bool is_same_person(const struct event *event, const struct binding *holder)
{
    return bearer_same_person(&holder->bearer, &event->request->bearer);
}

/* Anything at this address but another bearer of the same person. */
static bool must_give_way(const struct event *event, const struct binding *holder)
{
    const struct accounting *request = event->request;
    return !is_same_person(event, holder) || (request->nsapi && request->nsapi == holder->nsapi) ||
           strcmp(holder->bearer.apn, request->bearer.apn) != 0 ||
           subscribers_is_idle(event->table, holder, event->clock_us);
}

static bool has_newer_claim(const struct event *event, const struct binding *holder)
{
    bool same_clock = address_equal(&holder->gateway, &event->request->gateway);
    return !is_same_person(event, holder) &&
           is_older_than(event, holder->signalled_us, same_clock ? holder->timestamp_s : 0);
}

static void limit_bearers(const struct event *event, const struct prefix *address)
{
    struct hash_cursor cursor = subscribers_holders(address);
    uint32_t oldest = 0;
    unsigned count = 0;

    for (uint32_t number; (number = subscribers_next_holder(event->table, address, &cursor)); count++)
        if (!oldest || subscribers_at(event->table, number)->rank < subscribers_at(event->table, oldest)->rank)
            oldest = number;
    if (count > BEARERS_PER_ADDRESS_MAX)
        end_session(event, oldest);
}

#define KEEP_UNLESS_GIVEN(member, given) \
    if (given)                           \
    memcpy(&bearer->member, &news->member, sizeof bearer->member)

/* An update need not repeat what has not changed. */
static void merge(struct binding *binding, const struct accounting *request)
{
    struct bearer *bearer = &binding->bearer;
    const struct bearer *news = &request->bearer;

    KEEP_UNLESS_GIVEN(imsi, news->imsi[0]);
    KEEP_UNLESS_GIVEN(msisdn, news->msisdn[0]);
    KEEP_UNLESS_GIVEN(apn, news->apn[0]);
    KEEP_UNLESS_GIVEN(qos, news->qos[0]);
    KEEP_UNLESS_GIVEN(serving_plmn, news->serving_plmn[0]);
    KEEP_UNLESS_GIVEN(ggsn, address_is_set(&news->ggsn));
    KEEP_UNLESS_GIVEN(sgsn, address_is_set(&news->sgsn));
    KEEP_UNLESS_GIVEN(charging_id, news->has_charging_id);
    KEEP_UNLESS_GIVEN(has_charging_id, news->has_charging_id);
    KEEP_UNLESS_GIVEN(payment, news->payment);
    KEEP_UNLESS_GIVEN(rat, news->rat);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        if (request->addresses[slot].length)
            binding->addresses[slot] = request->addresses[slot];
}

static bool has_same_details(const struct binding *a, const struct binding *b)
{
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        if (!prefix_equal(&a->addresses[slot], &b->addresses[slot]))
            return false;
    return !memcmp(&a->bearer, &b->bearer, sizeof a->bearer);
}

static bool is_after_its_end(const struct event *event)
{
    const struct accounting *request = event->request;
    uint64_t ended_us = recall(event, HISTORY_ENDED_AT, request->session);

    /* A Start may be a new session that reuses the id. */
    return ended_us && (request->status != ACCOUNTING_START ||
                        is_older_than(event, ended_us, recall(event, HISTORY_ENDED_TIMESTAMP, request->session)));
}

static enum accounting_outcome start(const struct event *event)
{
    struct subscribers *table = event->table;
    const struct accounting *request = event->request;
    struct binding binding = {
        .nsapi = request->nsapi,
        .rank = table->next_rank++,
        .active_us = event->clock_us,
        .since_us = event->time_us,
        .signalled_us = event->sent_us,
        .session = request->session,
        .gateway_name = request->gateway_name,
        .timestamp_s = request->timestamp_s,
        .gateway = request->gateway,
    };

    if (is_after_its_end(event) || find_holder(event, request->addresses, 0, has_newer_claim))
        return ACCOUNTING_STALE;
    merge(&binding, request);
    /* The newcomer goes in first, so that flows of the same person can move over to it. */
    uint32_t number = subscribers_add(table, &binding);
    for (uint32_t other; (other = find_holder(event, request->addresses, number, must_give_way));)
        end_session(event, other);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++)
        if (request->addresses[slot].length)
            limit_bearers(event, &request->addresses[slot]);
    if (table->bindings.used < table->bindings.capacity)
        return ACCOUNTING_APPLIED;
    subscribers_end(table, number);
    return ACCOUNTING_REFUSED;
}

static bool is_stranger(const struct event *event, const struct binding *holder)
{
    return !bearer_same_person(
        &holder->bearer,
        &subscribers_at(event->table, subscribers_find_session(event->table, event->request->session))->bearer);
}

static enum accounting_outcome update(const struct event *event, uint32_t number)
{
    struct binding *binding = subscribers_at(event->table, number);

    if (is_older_than(event, binding->signalled_us, binding->timestamp_s))
        return ACCOUNTING_STALE;
    binding->active_us = event->clock_us;
    binding->signalled_us = event->sent_us;
    binding->timestamp_s = event->request->timestamp_s;

    struct binding updated = *binding;
    merge(&updated, event->request);
    if (has_same_details(binding, &updated))
        return ACCOUNTING_APPLIED;
    uint32_t replacement = subscribers_add(event->table, &updated);
    subscribers_end(event->table, number);
    for (uint32_t other; (other = find_holder(event, updated.addresses, replacement, is_stranger));)
        end_session(event, other);
    return ACCOUNTING_APPLIED;
}

static enum accounting_outcome start_or_update(const struct event *event)
{
    const struct accounting *request = event->request;
    uint32_t number = subscribers_find_session(event->table, request->session);
    const struct binding *binding = subscribers_at(event->table, number);

    if (!number)
        return start(event);
    if (!names_another_person(&binding->bearer, &request->bearer) &&
        !subscribers_is_idle(event->table, binding, event->clock_us))
        return update(event, number);
    /* The id has been reused. Only a Start may take it from someone who is still there. */
    if (request->status != ACCOUNTING_START && !subscribers_is_idle(event->table, binding, event->clock_us))
        return ACCOUNTING_STALE;
    subscribers_end(event->table, number);
    return start(event);
}

static enum accounting_outcome stop(const struct event *event)
{
    const struct accounting *request = event->request;
    uint32_t number = subscribers_find_session(event->table, request->session);
    const struct binding *binding = subscribers_at(event->table, number);

    if (number && names_another_person(&binding->bearer, &request->bearer))
        return ACCOUNTING_STALE;
    bool is_repeat = !number && recall(event, HISTORY_ENDED_AT, request->session);
    for (uint32_t other; request->is_last_stop && !is_repeat &&
                         (other = find_holder(event, request->addresses, number, is_same_person));)
        end_session(event, other);
    if (number)
        subscribers_end(event->table, number);
    remember_end(event, request->session);
    return is_repeat ? ACCOUNTING_STALE : ACCOUNTING_APPLIED;
}

static enum accounting_outcome restart_gateway(const struct event *event)
{
    const struct accounting *request = event->request;

    for (uint32_t number = 1; number <= event->table->bindings.highest; number++) {
        const struct binding *binding = subscribers_at(event->table, number);
        bool same_gateway = request->gateway_name && binding->gateway_name
                                ? request->gateway_name == binding->gateway_name
                                : address_equal(&request->gateway, &binding->gateway);
        if (binding->is_live && !binding->is_static && same_gateway &&
            !is_older_than(event, binding->signalled_us, binding->timestamp_s))
            end_session(event, number);
    }
    return ACCOUNTING_APPLIED;
}

enum accounting_outcome subscribers_apply(struct subscribers *subscribers, const struct accounting *request,
                                          uint64_t clock_us, uint64_t time_us)
{
    uint64_t delay_us = min_u64(request->delay_s * SECOND_US, clock_us);
    struct event event = {subscribers, request, clock_us, time_us, clock_us - delay_us};

    if (recall(&event, HISTORY_REQUEST, request->fingerprint))
        return ACCOUNTING_STALE;
    memo_put(&subscribers->history, history_key(HISTORY_REQUEST, request->fingerprint), 1,
             clock_us + RETRANSMISSION_WINDOW_US);
    switch (request->status) {
    case ACCOUNTING_START:
    case ACCOUNTING_INTERIM:
        return start_or_update(&event);
    case ACCOUNTING_STOP:
        return stop(&event);
    case ACCOUNTING_ON:
    case ACCOUNTING_OFF:
        return restart_gateway(&event);
    default:
        return ACCOUNTING_IGNORED;
    }
}
