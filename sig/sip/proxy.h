/*
 * A record-routing proxy between terminals and the core, with no policy of its own. It takes P-Charging-Vector and
 * P-Media-Authorization out of all that passes, and puts in what its owner gives.
 */
#pragma once

#include "common/loop.h"
#include "common/memory.h"
#include "sig/media.h"
#include "sig/sip/settings.h"

struct sip_dialog;

/* Where an owner is an argument, it is NULL for a message outside any call that is known. */
struct sip_proxy_events {
    /* Returns the owner of a new call, or NULL when there is no room. */
    void *(*opened)(void *context, struct sip_dialog *dialog);
    /* Only a trusted peer's vector is shown. True holds a message that `may_wait` until sip_dialog_release(). */
    bool (*observe)(void *owner, bool from_terminal, bool may_wait, const struct sighting *sighting);
    /* Appends the value of the header for that side, or nothing. */
    void (*stamp)(void *context, void *owner, bool to_terminal, struct buffer *value);
    void (*closed)(void *owner);
    void *context;
};

struct sip_proxy_counters {
    uint64_t untrusted, malformed, vectors_ignored;
};

struct sip_proxy;

/* Call sip_start() first. */
int sip_proxy_open(const struct sip_proxy_settings *settings, struct loop *loop, const struct sip_proxy_events *events,
                   struct sip_proxy **opened);
void sip_proxy_close(struct sip_proxy *proxy);
struct sip_proxy_counters sip_proxy_counters(const struct sip_proxy *proxy);
/* Sends on what is held, if anything. */
void sip_dialog_release(struct sip_dialog *dialog);
