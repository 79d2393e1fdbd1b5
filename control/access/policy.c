/* The policy decision point: it ties a gateway's bearers to calls by their tokens. */
#include "common/number.h"
#include "control/access/access.h"

/* A token ends with the call's number and its secret. */
#define SESSION_ID_LEN 12

/* A session authorization policy element (RFC 3520) without its length: our address, then the session. */
void policy_token(const struct access_call *call, char out[2 * ACCESS_TOKEN_MAX + 1])
{
    const struct address *own = &call->access->settings->go.address;
    bool is_v4 = address_is_v4(own);

    out = stpcpy(out, is_v4 ? "000400080101" : "000400140102");
    for (size_t i = is_v4 ? ADDRESS_V4_OFFSET : 0; i < sizeof own->bytes; i++)
        out = number_format_hex(out, own->bytes[i], 2);
    out = number_format_hex(stpcpy(out, "00100200"), pool_number(&call->access->calls, call), 8);
    *number_format_hex(out, call->secret, 16) = '\0';
}

static struct access_call *call_of_token(const struct access *access, struct span token)
{
    struct reader reader = {span_after(token, token.len - SESSION_ID_LEN), false};
    uint64_t number = reader_number(&reader, 4);
    uint64_t secret = reader_number(&reader, 8);
    struct access_call *call =
        number && number <= access->calls.highest ? pool_at(&access->calls, (uint32_t)number) : NULL;

    return call && secret && call->secret == secret ? call : NULL;
}

static struct span handle_of(const struct authorization *authorization)
{
    return (struct span){authorization->handle, authorization->handle_len};
}

static uint32_t handle_hash(uint64_t connection, struct span handle)
{
    return (uint32_t)hash_bytes(hash_secret() + connection, handle);
}

static struct authorization *find(const struct access *access, uint64_t connection, struct span handle,
                                  struct access_call **call)
{
    struct hash_cursor cursor = hash_index_find(handle_hash(connection, handle));

    for (uint32_t number; (number = hash_index_next(&access->by_handle, &cursor));) {
        *call = pool_at(&access->calls, number);
        for (struct authorization *held = (*call)->authorizations; held < (*call)->authorizations + MEDIA_LINES_MAX;
             held++)
            if (held->connection == connection && span_equal(handle_of(held), handle))
                return held;
    }
    return NULL;
}

static void forget(struct access_call *call, struct authorization *held)
{
    hash_index_remove(&call->access->by_handle, handle_hash(held->connection, handle_of(held)),
                      pool_number(&call->access->calls, call));
    *held = (struct authorization){0};
}

/* A free place, or else one whose lines have all moved to other bearers. */
static struct authorization *make_room(struct access_call *call, uint8_t lines)
{
    struct authorization *spare = NULL;

    for (struct authorization *held = call->authorizations; held < call->authorizations + MEDIA_LINES_MAX; held++) {
        if (!held->connection)
            return held;
        spare = held->lines & ~lines ? spare : held;
    }
    if (spare)
        forget(call, spare);
    return spare;
}

static struct cops_verdict authorize(struct access *access, uint64_t connection, const struct cops_message *request)
{
    struct access_call *call = call_of_token(access, request->token);
    struct cops_verdict verdict = {.kind = VERDICT_GRANT};
    unsigned described = 0;

    for (unsigned side = 0; call && side < 2; side++) {
        const struct media_description *description = media_latest(&call->media, side);
        uint64_t kbps = 0;

        for (size_t i = 0; i < description->count; i++) {
            described |= (unsigned)(description->lines[i].port != 0) << i;
            kbps += request->lines >> i & 1 ? description->lines[i].kbps : 0;
        }
        verdict.kbps = (uint32_t)min_u64(max_u64(verdict.kbps, kbps), UINT32_MAX);
    }
    struct authorization *held =
        request->lines && !(request->lines & ~described) ? make_room(call, request->lines) : NULL;
    if (!held)
        return (struct cops_verdict){.kind = VERDICT_REFUSE};
    *held = (struct authorization){connection, (uint8_t)request->handle.len, .lines = request->lines,
                                   .awaits_report = true};
    span_put(held->handle, request->handle);
    hash_index_insert(&access->by_handle, handle_hash(connection, request->handle), pool_number(&access->calls, call));
    verdict.icid = span_of(call->icid);
    return verdict;
}

static void take_report(struct access_call *call, struct authorization *held, const struct cops_message *report)
{
    bool has_bearer = address_is_set(&report->key.gateway) && !report->reports_failure;

    held->awaits_report = held->awaits_report && !has_bearer && !report->reports_failure;
    if (!has_bearer)
        return;
    call->access->counters.reports++;
    for (size_t i = 0; i < MEDIA_LINES_MAX; i++) {
        if (&call->authorizations[i] != held)
            call->authorizations[i].lines &= (uint8_t)~held->lines;
        if (held->lines >> i & 1)
            call->lines[i] = (struct access_line){report->key, .is_reported = true};
    }
}

static void take_deletion(struct access_call *call, struct authorization *held)
{
    for (size_t i = 0; i < MEDIA_LINES_MAX; i++)
        if (held->lines >> i & 1 && !held->awaits_report)
            call->lines[i] = (struct access_line){0};
    forget(call, held);
}

void policy_take(struct cops_server *server, uint64_t connection, const struct cops_message *message)
{
    struct access *access = CONTAINER_OF(server, struct access, go);
    struct access_call *call;
    struct authorization *held = find(access, connection, message->handle, &call);

    if (message->operation == COPS_REQUEST) {
        if (held)
            forget(call, held);
        /* A request with no token tells what the gateway can do. */
        struct cops_verdict verdict = message->token.len ? authorize(access, connection, message)
                                                         : (struct cops_verdict){.kind = VERDICT_CONFIGURE};
        access->counters.granted += verdict.kind == VERDICT_GRANT;
        access->counters.refused += verdict.kind == VERDICT_REFUSE;
        cops_server_decide(server, connection, message, &verdict);
    } else if (held && message->operation == COPS_REPORT) {
        take_report(call, held, message);
    } else if (held) {
        take_deletion(call, held);
    }
}

void policy_revoke(struct access_call *call)
{
    for (struct authorization *held = call->authorizations; held < call->authorizations + MEDIA_LINES_MAX; held++) {
        if (!held->connection)
            continue;
        cops_server_decide(&call->access->go, held->connection, &(struct cops_message){.handle = handle_of(held)},
                           &(struct cops_verdict){.kind = VERDICT_REVOKE});
        forget(call, held);
    }
}
