/* The proxy's calls, as its files share them. */
#pragma once

#include "common/hash_index.h"
#include "common/pool.h"
#include "sig/sip/proxy.h"
#include "sig/sip/sofia.h"

struct sip_proxy {
    const struct sip_proxy_settings *settings;
    struct loop *loop;
    struct sip_proxy_events events;
    nta_agent_t *agent;
    su_home_t home[1];
    const url_t *next_hop;
    struct sip_peer core; /* where that is */
    struct pool dialogs;
    struct hash_index index;
    struct buffer value;
    struct sip_proxy_counters counters;
};

/* All the forks of a call. One between two of our terminals passes twice, and is two of these. */
struct sip_dialog {
    struct sip_proxy *proxy;
    uint64_t key;        /* a keyed hash of the Call-ID, the caller's tag and `is_terminating`; 0 when it is free */
    uint64_t answer_tag; /* a hash of the callee's */
    bool is_terminating;
    void *owner;
    struct sip_peer peers[2]; /* the core's and the terminal's */
    struct timer silence;
    struct hop *held;
};

struct sip_dialog *dialog_open(struct sip_proxy *proxy, const sip_t *invite, bool is_terminating);
void dialog_close(struct sip_dialog *dialog);
void dialog_note_activity(struct sip_dialog *dialog);
struct sip_dialog *dialog_by_key(const struct sip_proxy *proxy, uint64_t key);
/* Also says whether the message's request is, or was, the terminal's. */
struct sip_dialog *dialog_find(const struct sip_proxy *proxy, const sip_t *sip, bool is_terminating,
                               bool *terminal_asks);
