/* The access side of a call: it makes the ICID, learns which bearer carries each media line, and tells the core. */
#pragma once

#include <jansson.h>

#include "common/hash_index.h"
#include "common/mailbox.h"
#include "common/pool.h"
#include "control/access/settings.h"
#include "sig/radius/subscribers.h"
#include "sig/sip/proxy.h"

#define ACCESS_TOKEN_MAX 48

struct access_counters {
    uint64_t vectors_malformed, granted, refused, reports, waits, waits_in_vain;
};

/* Starts zeroed. */
struct access {
    const struct access_settings *settings;
    const struct subscribers *subscribers;
    struct loop *loop;
    struct sip_proxy *proxy;
    struct cops_server go;
    struct pool calls;
    struct hash_index by_handle;
    struct letters waiting; /* the numbers of calls that may hold a message */
    struct access_counters counters;
};

/* A gateway's request for a bearer. */
struct authorization {
    uint64_t connection; /* 0 when it is free */
    uint8_t handle_len, handle[COPS_HANDLE_MAX];
    uint8_t lines;
    bool awaits_report;
};

struct access_line {
    struct bearer_key key;
    uint64_t shape; /* a hash of the address, port and codecs for which the bearer was found */
    bool is_reported, was_waited_for;
};

struct access_call {
    struct access *access;
    uint64_t secret; /* in its token; 0 when it is free */
    struct sip_dialog *dialog;
    char icid[128];
    bool has_own_icid;
    struct media_session media; /* side 1 is the terminal */
    struct access_line lines[MEDIA_LINES_MAX];
    struct authorization authorizations[MEDIA_LINES_MAX];
    struct timer patience; /* runs while a message is held */
};

/* access.c. Close it after a failure too. */
int access_open(struct access *access, const struct access_settings *settings, const struct subscribers *subscribers,
                struct loop *loop);
void access_close(struct access *access);
/* At the end of each turn, in which a report or a bearer may have come. */
void access_flush(struct access *access);
void access_add_status(const struct access *access, json_t *status);

/* policy.c */
void policy_take(struct cops_server *server, uint64_t connection, const struct cops_message *message);
void policy_revoke(struct access_call *call);
/* In hexadecimal. */
void policy_token(const struct access_call *call, char out[2 * ACCESS_TOKEN_MAX + 1]);
