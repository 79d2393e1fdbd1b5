/* Subscribers from the static list and from the RADIUS in a capture. */
#pragma once

#include "dataplane/engine/counters.h"
#include "dataplane/engine/packet.h"
#include "dataplane/engine/settings.h"
#include "sig/radius/subscribers.h"

/* Takes the hooks from `options` and the rest from the settings, and binds the static list. */
void learn_init(struct subscribers *subscribers, const struct engine_settings *settings,
                struct subscribers_options options);

/* Only captures are believed: on a live link, whatever passes is on the subscriber path. */
static inline bool learn_is_possible(const struct engine_settings *settings, const struct packet *packet)
{
    return packet->transport == IPPROTO_UDP && packet->side == SIDE_UNKNOWN &&
           (packet->ports[1] == settings->radius.port || packet->ports[1] == RADIUS_OLD_ACCOUNTING_PORT);
}

/* Returns the counter that says what became of it, or COUNTER_COUNT when it is no accounting request. */
enum counter learn_from_capture(struct subscribers *subscribers, const struct engine_settings *settings,
                                const struct packet *packet);
