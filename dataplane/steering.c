#include "dataplane/steering.h"

#include "common/clock.h"

#define SWEEP_EVERY_US (100 * MILLISECOND_US)

void steering_init(struct steering *steering, const struct engine_settings *settings, size_t workers)
{
    steering->settings = settings;
    steering->workers = workers;
    learn_init(&steering->subscribers, settings, (struct subscribers_options){0});
}

void steering_free(struct steering *steering)
{
    subscribers_free(&steering->subscribers);
}

bool steering_learn(struct steering *steering, const struct packet *packet)
{
    if (!learn_is_possible(steering->settings, packet))
        return false;
    if (packet->stamp.clock_us - steering->swept_us >= SWEEP_EVERY_US)
        subscribers_sweep(&steering->subscribers, steering->swept_us = packet->stamp.clock_us);
    learn_from_capture(&steering->subscribers, steering->settings, packet);
    return true;
}

/* An IPv6 subscriber has a whole /64. */
static inline uint32_t spread(const struct address *address)
{
    return (uint32_t)hash_mix(address->words[address_is_v4(address)]);
}

/* How likely this end is the subscriber, and the address that picks its worker. */
static inline int weigh_end(struct steering *steering, const struct packet *packet, const struct address **address)
{
    struct subscribers *subscribers = &steering->subscribers;
    uint32_t found = subscribers->bindings.used
                         ? subscribers_find(subscribers, *address, packet->kind & KIND_V6, packet->stamp.clock_us)
                         : 0;
    struct binding *binding = subscribers_at(subscribers, found);

    if (!found)
        return prefix_list_contains(&steering->settings->subscribers.prefixes, *address) ? 2
                                                                                         : address_is_private(*address);
    binding->active_us = packet->stamp.clock_us;
    if (!binding->is_static && binding->addresses[SLOT_V4].length)
        *address = &binding->addresses[SLOT_V4].base;
    return 3;
}

size_t steering_choose(struct steering *steering, const struct packet *packet)
{
    const struct address *ends[] = {&packet->addresses[0], &packet->addresses[1]};
    size_t inner = address_is_private(ends[1]);

    /* Opposite a stranger, a private IPv4 address decides whoever holds it. The SYN has marked its binding as active.
     */
    if (steering->subscribers.bindings.used && packet->side == SIDE_UNKNOWN && packet->transport == IPPROTO_TCP &&
        !(packet->tcp_flags & TCP_FLAG_SYN) && !(packet->kind & KIND_V6) && address_is_private(ends[inner]) &&
        !weigh_end(steering, packet, &(const struct address *){ends[!inner]}))
        return (uint64_t)spread(ends[inner]) * steering->workers >> 32;
    int lead = packet->side == SIDE_UNKNOWN
                   ? weigh_end(steering, packet, &ends[0]) - weigh_end(steering, packet, &ends[1])
               : packet->side == UP ? 1
                                    : -1;
    /* With no branch, since the direction cannot be predicted. */
    uint32_t number = spread(ends[0]) * (lead >= 0) + spread(ends[1]) * (lead <= 0);

    return (uint64_t)number * steering->workers >> 32;
}
