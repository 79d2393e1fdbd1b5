#include "control/access/access.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/json.h"

#define TERMINAL 1

static void make_icid(char *out, size_t size)
{
    snprintf(out, size, "%013" PRIx64 "%016" PRIx64, clock_now_us(), hash_random());
}

static void on_patience(struct timer *timer);

static void *on_opened(void *context, struct sip_dialog *dialog)
{
    struct access *access = context;
    uint32_t number = pool_take(&access->calls);
    struct access_call *call = pool_at(&access->calls, number);

    if (!number)
        return NULL;
    *call = (struct access_call){access, hash_random() | 1, dialog, .patience.expire = on_patience};
    return call;
}

static void on_closed(void *owner)
{
    struct access_call *call = owner;
    struct access *access = call->access;

    policy_revoke(call);
    timer_stop(&access->loop->timers, &call->patience);
    call->secret = 0;
    pool_give(&access->calls, pool_number(&access->calls, call));
}

/* The lines on which the terminal is ready for media. */
static unsigned active_lines(const struct access_call *call)
{
    const struct media_description *own = media_latest(&call->media, TERMINAL);
    unsigned lines = 0;

    for (size_t i = 0; i < own->count; i++)
        lines |= (unsigned)(own->lines[i].port && !own->lines[i].is_inactive) << i;
    return lines;
}

/* A line keeps its bearer until it changes or that bearer ends. Then it is taken to be on the newest at its address. */
static void learn_from_radius(struct access_call *call)
{
    const struct subscribers *subscribers = call->access->subscribers;
    const struct media_description *own = media_latest(&call->media, TERMINAL);

    for (size_t i = 0; i < own->count && call->access->settings->radius; i++) {
        const struct media_end *end = &own->lines[i];
        struct access_line *line = &call->lines[i];
        uint64_t shape = hash_add(address_hash(end->port, &end->address), end->formats);

        if (line->is_reported || !(active_lines(call) >> i & 1))
            continue;
        const struct binding *binding =
            subscribers_newest(subscribers, &end->address, line->shape == shape ? &line->key : NULL);
        line->key = binding ? binding_key(binding) : (struct bearer_key){0};
        line->shape = shape;
    }
}

/* Lines in use whose bearer is on its way, or that have none and have not been waited for. */
static unsigned lines_to_wait_for(const struct access_call *call)
{
    unsigned lines = 0;

    for (size_t i = 0; i < MEDIA_LINES_MAX; i++) {
        lines |= (unsigned)(!address_is_set(&call->lines[i].key.gateway) && !call->lines[i].was_waited_for) << i;
        lines |= call->authorizations[i].awaits_report ? call->authorizations[i].lines : 0u;
    }
    return lines & active_lines(call);
}

static void on_patience(struct timer *timer)
{
    struct access_call *call = CONTAINER_OF(timer, struct access_call, patience);
    unsigned lines = lines_to_wait_for(call);

    call->access->counters.waits_in_vain++;
    for (size_t i = 0; i < MEDIA_LINES_MAX; i++) {
        call->lines[i].was_waited_for |= lines >> i & 1;
        call->authorizations[i].awaits_report = false;
    }
    sip_dialog_release(call->dialog);
}

static void learn_icid(struct access_call *call, struct span header)
{
    struct vector vector;

    if (header.data && vector_parse(header, &vector) < 0)
        call->access->counters.vectors_malformed++;
    else if (header.data && !call->icid[0] && vector.icid.len < sizeof call->icid &&
             text_plain_len(vector.icid) == vector.icid.len)
        span_to_string(vector.icid, call->icid, sizeof call->icid);
    if (!call->icid[0]) {
        make_icid(call->icid, sizeof call->icid);
        call->has_own_icid = true;
    }
}

static bool on_message(void *owner, bool from_terminal, bool may_wait, const struct sighting *sighting)
{
    struct access_call *call = owner;
    struct access *access = call->access;

    learn_icid(call, sighting->vector);
    media_follow(&call->media, from_terminal, sighting);
    if (!from_terminal)
        return false;
    timer_stop(&access->loop->timers, &call->patience);
    learn_from_radius(call);
    if (!may_wait || !access->settings->report_wait || !lines_to_wait_for(call))
        return false;
    access->counters.waits++;
    timer_start(&access->loop->timers, &call->patience, clock_now_us() + access->settings->report_wait);
    letters_add(&access->waiting, (union letter){call});
    return true;
}

void access_flush(struct access *access)
{
    size_t kept = 0;

    for (size_t i = 0; i < access->waiting.count; i++) {
        struct access_call *call = access->waiting.items[i].pointer;

        if (!call->secret || !call->patience.place)
            continue;
        learn_from_radius(call);
        if (lines_to_wait_for(call)) {
            access->waiting.items[kept++].pointer = call;
            continue;
        }
        timer_stop(&access->loop->timers, &call->patience);
        sip_dialog_release(call->dialog);
    }
    access->waiting.count = kept;
}

static void list_bearers(const struct access_call *call, struct vector *vector)
{
    const struct media_description *own = media_latest(&call->media, TERMINAL);

    for (size_t i = 0; i < own->count; i++) {
        const struct bearer_key *key = &call->lines[i].key;
        size_t at = 0;

        if (!own->lines[i].port || !address_is_set(&key->gateway))
            continue;
        while (at < vector->count && !bearer_key_equal(&vector->bearers[at].key, key))
            at++;
        vector->count += at == vector->count;
        vector->bearers[at].key = *key;
        vector->bearers[at].lines |= (uint8_t)(1u << i);
    }
}

static void on_stamp(void *context, void *owner, bool to_terminal, struct buffer *value)
{
    const struct access_settings *settings = ((struct access *)context)->settings;
    const struct access_call *call = owner;
    char token[2 * ACCESS_TOKEN_MAX + 1] = "";
    char icid[sizeof call->icid];
    struct vector vector = {0};

    if (call) {
        policy_token(call, token);
        list_bearers(call, &vector);
    } else {
        make_icid(icid, sizeof icid);
    }
    vector.icid = span_of(call ? call->icid : icid);
    if (!to_terminal)
        vector_write(&vector, settings->form, !call || call->has_own_icid ? &settings->sip.address : NULL, token,
                     value);
    else if (settings->go.gateways.count)
        buffer_append(value, span_of(token));
}

int access_open(struct access *access, const struct access_settings *settings, const struct subscribers *subscribers,
                struct loop *loop)
{
    access->settings = settings;
    access->subscribers = subscribers;
    access->loop = loop;
    access->go.take = policy_take;
    pool_init(&access->calls, settings->sip.max, sizeof(struct access_call));
    hash_index_init(&access->by_handle, 0);
    int error = settings->go.gateways.count ? cops_server_open(&access->go, &settings->go, loop) : 0;
    return error ? error
                 : sip_proxy_open(&settings->sip, loop,
                                  &(struct sip_proxy_events){on_opened, on_message, on_stamp, on_closed, access},
                                  &access->proxy);
}

void access_close(struct access *access)
{
    if (!access->settings)
        return;
    /* First, so that no bearer is revoked: its call goes on without us. */
    cops_server_close(&access->go);
    if (access->proxy)
        sip_proxy_close(access->proxy);
    hash_index_free(&access->by_handle);
    pool_free(&access->calls);
    free(access->waiting.items);
}

void access_add_status(const struct access *access, json_t *status)
{
    const struct access_counters *own = &access->counters;
    struct sip_proxy_counters sip = sip_proxy_counters(access->proxy);

    JSON_SET_COUNTS(status, {"access_calls", access->calls.used}, {"access_untrusted", sip.untrusted},
                    {"access_malformed", sip.malformed}, {"access_vectors_ignored", sip.vectors_ignored},
                    {"access_vectors_malformed", own->vectors_malformed}, {"access_waits", own->waits},
                    {"access_waits_in_vain", own->waits_in_vain}, {"cops_gateways", cops_server_gateways(&access->go)},
                    {"cops_granted", own->granted}, {"cops_refused", own->refused}, {"cops_reports", own->reports},
                    {"cops_untrusted", access->go.counters.untrusted},
                    {"cops_malformed", access->go.counters.malformed});
}
