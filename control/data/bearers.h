/* Control's data service: it learns bearers from RADIUS, tells inline about them, and gives the prepaid ones to Gy. */
#pragma once

#include "common/json.h"
#include "control/data/gy.h"
#include "control/data/radius_server.h"
#include "control/store.h"

struct bearers_options {
    const struct control_settings *settings;
    const struct radius_settings *radius;
    struct subscribers_options subscribers; /* without hooks */
    const char *state_dir;
    struct loop *loop;
    struct store *store;
    struct letters *to_diameter; /* messages to send after the commit */
};

/* Starts zeroed. */
struct bearers {
    struct bearers_options options;
    struct subscribers subscribers;
    struct gy gy;
    struct radius_server radius;
    struct watch listener;
    struct link link;
    uint64_t inline_epoch;
    bool has_new_inline; /* for its owner to notice and clear */
    struct timer sweep;
    struct buffer scratch;
    struct {
        struct link_message *items;
        size_t count, capacity;
    } departed;
};

/* Close it after a failure too. */
int bearers_open(struct bearers *bearers, const struct bearers_options *options);
void bearers_close(struct bearers *bearers);
/* After the commit: lets out what was waiting for it. */
void bearers_release(struct bearers *bearers);
/* The context is the bearers. Without an inline, the message is dropped. */
void bearers_tell_inline(void *context, const struct link_message *message);
/* Adds the subscriber's to the `bearers` and `quotas` of an answer from the desk. */
void bearers_describe(const struct bearers *bearers, const char *msisdn, json_t *answer);
void bearers_add_status(const struct bearers *bearers, json_t *status);
