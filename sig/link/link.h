/*
 * The protocol between `inline` and `control`, over a Unix socket in the state directory. Usage and limits are running
 * totals, so a message that is lost or repeated changes nothing. docs/credit.md describes it.
 */
#pragma once

#include "common/codec.h"
#include "common/loop.h"
#include "sig/credit.h"
#include "sig/radius/subscribers.h"

#define LINK_VERSION 2
#define LINK_SOCKET "control.sock"

/* Of the bearers that end while inline is away, so many are remembered. */
#define DEPARTED_MAX 100000

enum link_kind {
    LINK_HELLO, /* first, both ways; from inline, `id` names its table of totals */
    /* From control. */
    LINK_BIND,
    LINK_UNBIND,   /* `id` is the binding's session */
    LINK_DEPARTED, /* a binding that ended while no inline was there; `id` is when */
    LINK_MEDIA,
    LINK_NO_MEDIA, /* the agent's own, when control has gone: nobody charges its calls any more */
    LINK_SYNCED,   /* every binding and grant has been sent */
    LINK_GRANT,    /* from here on, `id` is a credit session's */
    LINK_RECALL,
    LINK_FINISH, /* report for the last time, once no worker uses it */
    LINK_FORGET,
    /* From inline. */
    LINK_USAGE,
    LINK_RECALLED,
    LINK_FINISHED,
    LINK_ACTIVE, /* `id` is a binding's session, which has had traffic */
    LINK_KIND_COUNT,
};

enum quota_state {
    QUOTA_NONE,    /* traffic waits for an answer */
    QUOTA_GRANTED, /* up to the limit, then it waits */
    QUOTA_FINAL,   /* up to the limit, then it is blocked */
    QUOTA_BLOCKED,
    QUOTA_OFFLINE, /* credit control does not apply; records are billed */
};

extern const char *const quota_state_names[];

struct link_grant {
    uint8_t state;
    uint64_t limit;
    uint64_t threshold; /* ask again when the total reaches this */
    char redirect[CREDIT_NAME_SIZE];
};

struct link_usage {
    uint64_t used[2]; /* bytes up and down, or else seconds or events and 0 */
    uint64_t held;    /* set aside, and to be covered by the next grant too */
    bool wants_more;
};

/* A stream that its call pays for. The subscriber's end comes first. */
struct link_media {
    struct address addresses[2];
    uint16_t ports[2];
    uint32_t kbps; /* each way; 0 when it has ended */
    struct bearer_key key;
};

struct link_message {
    uint8_t kind;
    uint32_t version;
    uint64_t id;
    /* For GRANT, RECALL and USAGE. */
    uint32_t rating_group;
    uint8_t unit;
    uint8_t reason;   /* enum report_reason */
    bool all_groups;  /* RECALL */
    uint64_t idle_us; /* RECALL: a grant unused for this long is given back */
    union {
        struct binding binding;
        struct link_grant grant;
        struct link_usage usage;
        struct link_media media;
    };
};

/* Set the two callbacks; the rest starts zeroed. */
struct link {
    struct watch watch;
    struct loop *loop;
    struct buffer in, out;
    bool greeted;
    void (*receive)(struct link *link, const struct link_message *message);
    void (*lost)(struct link *link);
};

void link_attach(struct link *link, struct loop *loop, int fd);
/* Calls `lost` if it was attached. */
void link_detach(struct link *link);
/* Nothing leaves before link_flush(). While it is detached, messages are dropped. */
void link_send(struct link *link, const struct link_message *message);
void link_flush(struct link *link);

static inline bool link_is_attached(const struct link *link)
{
    return link->watch.events;
}

/* Control also stores bindings this way. */
void link_code_binding(struct codec *codec, struct binding *binding);
