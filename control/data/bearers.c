#include "control/data/bearers.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/socket.h"
#include "common/trace.h"
#include "control/desk.h"
#include "control/tracing.h"
#include "sig/diameter/diameter.h"

#define FORMAT_VERSION 1
#define SWEEP_EVERY_US (100 * MILLISECOND_US)

static void to_ocs(void *context, size_t server, const struct credit_request *request)
{
    struct diameter_message *message = memory_alloc(sizeof *message);

    message->server = server;
    message->request = *request;
    letters_add(((struct bearers *)context)->options.to_diameter, (union letter){message});
}

void bearers_tell_inline(void *context, const struct link_message *message)
{
    struct bearers *bearers = context;

    if (!bearers->link.greeted)
        return;
    link_send(&bearers->link, message);
    if (UNLIKELY(trace_is_on()))
        tracing_note_link(gy_msisdn(&bearers->gy, message->id), message);
}

static void store_credit(void *context, uint64_t id, struct span state)
{
    store_put(((struct bearers *)context)->options.store, STORE_CREDIT, id, state);
}

static bool server_is_open(void *context UNUSED, size_t server)
{
    return diameter_server_is_open(server);
}

static void code_binding(struct codec *codec, struct binding *binding)
{
    codec_number(codec, FORMAT_VERSION, FORMAT_VERSION);
    link_code_binding(codec, binding);
}

static void on_added(void *context, uint32_t number)
{
    struct bearers *bearers = context;
    struct binding *binding = subscribers_at(&bearers->subscribers, number);
    bool is_new_credit = !binding->credit;

    if (binding->bearer.payment != PAYMENT_PREPAID)
        binding->credit = 0;
    else if (is_new_credit)
        binding->credit = hash_random() | 1;
    if (binding->credit && !gy_bind(&bearers->gy, binding))
        binding->credit = log_fail(0u,
                                   "ALARM: too many credit sessions wait to be settled, so %s is billed from records; "
                                   "check that inline and the OCS run",
                                   binding->bearer.msisdn);
    bearers_tell_inline(bearers, &(struct link_message){LINK_BIND, .binding = *binding});
    bearers->scratch.len = 0;
    code_binding(&(struct codec){.out = &bearers->scratch}, binding);
    store_put(bearers->options.store, STORE_BINDING, binding->session, buffer_span(&bearers->scratch));
}

static void on_ended(void *context, uint32_t number)
{
    struct bearers *bearers = context;
    const struct binding *binding = subscribers_at(&bearers->subscribers, number);
    uint32_t successor = subscribers_find_session(&bearers->subscribers, binding->session);

    if (!successor && !bearers->link.greeted && bearers->inline_epoch && bearers->departed.count < DEPARTED_MAX) {
        bearers->departed.items = memory_grow(bearers->departed.items, &bearers->departed.capacity,
                                              bearers->departed.count + 1, sizeof *bearers->departed.items);
        bearers->departed.items[bearers->departed.count++] =
            (struct link_message){LINK_DEPARTED, .id = bearers->options.loop->timers.now_us, .binding = *binding};
    }
    if (!successor) {
        bearers_tell_inline(bearers, &(struct link_message){LINK_UNBIND, .id = binding->session});
        store_put(bearers->options.store, STORE_BINDING, binding->session, SPAN_NONE);
    }
    if (binding->credit && binding->credit != subscribers_at(&bearers->subscribers, successor)->credit)
        gy_end(&bearers->gy, binding->credit);
}

static void greet_inline(struct bearers *bearers, uint64_t epoch)
{
    bool is_new_table = epoch != bearers->inline_epoch;
    uint64_t stored = htole64(epoch);

    log_info("connected with inline");
    bearers->inline_epoch = epoch;
    bearers->has_new_inline = true;
    store_put(bearers->options.store, STORE_INLINE, 0, (struct span){(uint8_t *)&stored, sizeof stored});
    bearers_tell_inline(bearers, &(struct link_message){LINK_HELLO, .version = LINK_VERSION});
    for (uint32_t number = 1; number <= bearers->subscribers.bindings.highest; number++)
        if (subscribers_at(&bearers->subscribers, number)->is_live)
            bearers_tell_inline(
                bearers, &(struct link_message){LINK_BIND, .binding = *subscribers_at(&bearers->subscribers, number)});
    while (bearers->departed.count)
        bearers_tell_inline(bearers, &bearers->departed.items[--bearers->departed.count]);
    bearers_tell_inline(bearers, &(struct link_message){.kind = LINK_SYNCED});
    gy_attach_inline(&bearers->gy, is_new_table);
}

static void on_message(struct link *link, const struct link_message *message)
{
    struct bearers *bearers = CONTAINER_OF(link, struct bearers, link);
    uint32_t number = message->kind == LINK_ACTIVE ? subscribers_find_session(&bearers->subscribers, message->id) : 0;

    if (UNLIKELY(trace_is_on()))
        tracing_note_link(gy_msisdn(&bearers->gy, message->id), message);
    if (message->kind == LINK_HELLO)
        greet_inline(bearers, message->id);
    else if (number)
        subscribers_at(&bearers->subscribers, number)->active_us = bearers->options.loop->timers.now_us;
    else if (message->kind != LINK_ACTIVE)
        gy_take_message(&bearers->gy, message);
}

static void on_lost(struct link *link)
{
    struct bearers *bearers = CONTAINER_OF(link, struct bearers, link);

    if (bearers->gy.has_inline)
        log_info("inline has gone");
    gy_detach_inline(&bearers->gy);
}

/* One inline runs with a state directory, so a second connection finds the first dead, and may try again. */
static void on_connection(struct watch *watch)
{
    struct bearers *bearers = CONTAINER_OF(watch, struct bearers, listener);
    int fd = accept4(watch->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0)
        return;
    link_detach(&bearers->link);
    link_attach(&bearers->link, bearers->options.loop, fd);
}

static void on_sweep(struct timer *timer)
{
    struct bearers *bearers = CONTAINER_OF(timer, struct bearers, sweep);
    struct timers *timers = &bearers->options.loop->timers;

    subscribers_sweep(&bearers->subscribers, timers->now_us);
    timer_start(timers, timer, timers->now_us + SWEEP_EVERY_US);
}

static int load_epoch(void *context, struct span value)
{
    uint64_t stored = 0;

    span_put(&stored, span_head(value, sizeof stored));
    ((struct bearers *)context)->inline_epoch = le64toh(stored);
    return 0;
}

static int load_binding(void *context, struct span value)
{
    struct subscribers *subscribers = &((struct bearers *)context)->subscribers;
    struct binding binding = {.active_us = clock_now_us()};
    struct codec codec = {.in.rest = value};

    code_binding(&codec, &binding);
    if (codec.in.failed || subscribers->bindings.used == subscribers->options.capacity)
        return log_fail(-EILSEQ, "a stored bearer is damaged, from a newer release, or one too many for "
                                 "subscribers.max; raise that, or use the release that wrote it");
    subscribers->next_rank = max_u64(subscribers->next_rank, binding.rank + 1);
    subscribers_add(subscribers, &binding);
    return 0;
}

static int load_credit(void *context, struct span value)
{
    return gy_load(&((struct bearers *)context)->gy, value);
}

int bearers_open(struct bearers *bearers, const struct bearers_options *options)
{
    struct subscribers_options *hooks = &bearers->subscribers.options;
    struct store *store = options->store;

    bearers->options = *options;
    bearers->link = (struct link){.receive = on_message, .lost = on_lost};
    bearers->sweep.expire = on_sweep;
    subscribers_init(&bearers->subscribers, &options->subscribers);
    gy_init(&bearers->gy, options->settings, &options->loop->timers,
            &(struct gy_port){to_ocs, bearers_tell_inline, store_credit, server_is_open, bearers},
            2 * options->subscribers.capacity);
    if (store_load(store, STORE_INLINE, load_epoch, bearers) < 0 ||
        store_load(store, STORE_BINDING, load_binding, bearers) < 0 ||
        store_load(store, STORE_CREDIT, load_credit, bearers) < 0 ||
        radius_server_open(&bearers->radius, options->loop, options->radius, &bearers->subscribers) < 0)
        return -EIO;
    hooks->added = on_added;
    hooks->ended = on_ended;
    hooks->context = bearers;
    on_sweep(&bearers->sweep);

    bearers->listener =
        (struct watch){.ready = on_connection, .fd = socket_listen_local(options->state_dir, LINK_SOCKET)};
    if (bearers->listener.fd < 0)
        return bearers->listener.fd;
    loop_watch(options->loop, &bearers->listener, false);
    return 0;
}

void bearers_close(struct bearers *bearers)
{
    bearers->gy.has_inline = false;
    link_detach(&bearers->link);
    loop_close(bearers->options.loop, &bearers->listener);
    timer_stop(&bearers->options.loop->timers, &bearers->sweep);
    radius_server_close(&bearers->radius);
    gy_free(&bearers->gy);
    subscribers_free(&bearers->subscribers);
    buffer_free(&bearers->scratch);
    free(bearers->departed.items);
}

/* Inline hears first, since the gateway lets traffic flow once it has its acknowledgement. */
void bearers_release(struct bearers *bearers)
{
    link_flush(&bearers->link);
    radius_server_respond(&bearers->radius);
}

static json_t *describe_binding(const struct binding *binding)
{
    const struct bearer *bearer = &binding->bearer;
    json_t *addresses = json_array();
    json_t *row = json_pack("{s:o,s:s}", "addresses", addresses, "start", clock_text(binding->since_us).text);

    for (const struct prefix *prefix = binding->addresses; prefix < binding->addresses + SLOT_COUNT; prefix++)
        if (prefix->length)
            json_array_append_new(addresses, json_sprintf(prefix->length == 128 ? "%s" : "%s/%u",
                                                          address_text(&prefix->base).text, prefix->length));
    json_set_text(row, "apn", bearer->apn);
    json_set_text(row, "payment", bearer->payment ? payment_names[bearer->payment] : NULL);
    json_set_text(row, "rat", bearer_rat_name(bearer->rat));
    json_set_text(row, "serving_plmn", bearer->serving_plmn);
    json_set_text(row, "ggsn_address", address_is_set(&bearer->ggsn) ? address_text(&bearer->ggsn).text : NULL);
    return bearer->has_charging_id ? JSON_SET_COUNTS(row, {"charging_id", bearer->charging_id}) : row;
}

void bearers_describe(const struct bearers *bearers, const char *msisdn, json_t *answer)
{
    json_t *list = json_object_get(answer, "bearers");

    for (uint32_t number = 1; number <= bearers->subscribers.bindings.highest && json_array_size(list) < DESK_LIST_MAX;
         number++) {
        const struct binding *binding = subscribers_at(&bearers->subscribers, number);

        if (!binding->is_live || strcmp(binding->bearer.msisdn, msisdn) != 0)
            continue;
        json_array_append_new(list, describe_binding(binding));
        gy_describe(&bearers->gy, binding->credit, json_object_get(answer, "quotas"));
    }
}

void bearers_add_status(const struct bearers *bearers, json_t *status)
{
    const struct radius_counters *radius = &bearers->radius.counters;
    const struct gy_counters *credit = &bearers->gy.counters;

    json_object_set_new(status, "inline", json_string(bearers->gy.has_inline ? "connected" : "absent"));
    JSON_SET_COUNTS(status, {"bearers", bearers->subscribers.bindings.used},
                    {"credit_sessions", bearers->gy.sessions.used}, {"credit_requests", credit->requests},
                    {"credit_failures", credit->failures}, {"credit_refusals", credit->refusals},
                    {"usage_unreported", credit->unreported}, {"radius_accepted", radius->accepted},
                    {"radius_untrusted", radius->untrusted}, {"radius_malformed", radius->malformed},
                    {"radius_refused", radius->refused}, {"radius_elsewhere", radius->elsewhere});
}
