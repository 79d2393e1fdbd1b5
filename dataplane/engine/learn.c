#include "dataplane/engine/learn.h"

#include <errno.h>

void learn_init(struct subscribers *subscribers, const struct engine_settings *settings,
                struct subscribers_options options)
{
    const struct static_subscribers *file = &settings->subscribers.file;

    options.capacity = settings->subscribers.max + (uint32_t)file->count;
    options.default_payment = settings->subscribers.default_payment;
    /* Whoever watches the sweep has bindings that control ends. */
    options.idle_us = options.swept ? UINT64_MAX : settings->subscribers.idle;
    subscribers_init(subscribers, &options);
    for (size_t i = 0; i < file->count; i++)
        subscribers_add(subscribers, &(struct binding){.is_static = true,
                                                       .rank = UINT64_MAX,
                                                       .addresses = {file->items[i].address},
                                                       .bearer = file->items[i].bearer});
}

static bool is_bound(const struct subscribers *subscribers, const struct packet *packet, size_t end)
{
    return subscribers_find(subscribers, &packet->addresses[end], packet->kind & KIND_V6, packet->stamp.clock_us);
}

static bool is_trusted(const struct subscribers *subscribers, const struct engine_settings *settings,
                       const struct packet *packet)
{
    if (settings->radius.verify_captures)
        return radius_authenticate(&settings->radius, packet_payload(packet), &packet->addresses[0]);
    return !packet->tunnelled && !prefix_list_contains(&settings->subscribers.prefixes, &packet->addresses[0]) &&
           !is_bound(subscribers, packet, 0) && !is_bound(subscribers, packet, 1);
}

enum counter learn_from_capture(struct subscribers *subscribers, const struct engine_settings *settings,
                                const struct packet *packet)
{
    static const enum counter counters[] = {[ACCOUNTING_APPLIED] = COUNTER_RADIUS_APPLIED,
                                            [ACCOUNTING_STALE] = COUNTER_RADIUS_STALE,
                                            [ACCOUNTING_REFUSED] = COUNTER_BEARERS_REFUSED,
                                            [ACCOUNTING_IGNORED] = COUNTER_COUNT};
    struct accounting request;
    int error = radius_parse(&settings->radius, packet_payload(packet), &packet->addresses[0], &request);

    if (error)
        return error == -ENOMSG ? COUNTER_COUNT : COUNTER_RADIUS_MALFORMED;
    if (!is_trusted(subscribers, settings, packet))
        return COUNTER_RADIUS_UNTRUSTED;
    return counters[subscribers_apply(subscribers, &request, packet->stamp.clock_us, packet->stamp.time_us)];
}
