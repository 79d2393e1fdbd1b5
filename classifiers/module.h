/* What a protocol module is, and the list of them. */
#pragma once

#include <netinet/in.h>

#include "classifiers/session.h"

/* A module NAME is `const struct module NAME_module` in classifiers/modules/NAME.c. Content is probed in this order. */
#define MODULES(X) \
    X(rtp)         \
    X(tls)         \
    X(http)        \
    X(rtsp)        \
    X(quic)        \
    X(wsp)         \
    X(wtp)         \
    X(wtls)

enum module_id {
    MODULE_NONE,
#define X(name) MODULE_##name,
    MODULES(X)
#undef X
    MODULE_COUNT
};

/* The first bytes that one side sent. */
struct probe {
    const struct classifier *classifier;
    struct span data;
    struct endpoint from, to;
    uint64_t clock_us;
    bool on_own_port; /* one of the two ports is configured for the module that is being asked */
    bool final;       /* no more bytes will follow these */
};

enum probe_answer {
    PROBE_NO,
    PROBE_MORE,
    PROBE_FROM_CLIENT,
    PROBE_FROM_SERVER,
};

struct module {
    const char *key;   /* under `ports` in the configuration */
    const char *name;  /* in records and rules; several modules may share one */
    uint8_t transport; /* IPPROTO_TCP or IPPROTO_UDP */
    uint16_t ports[4]; /* the default server ports */
    bool keeps_time;   /* it fills in `seconds` itself */
    size_t state_size; /* of session->state, which starts zeroed */

    enum probe_answer (*probe)(const struct probe *probe);
    /* TCP: the next bytes, in order and once. UDP: one datagram. */
    void (*feed)(struct session *session, enum toward toward, struct span data);
    /* The rest are optional. TCP only: so many bytes will never be seen. Without it a gap ends inspection. */
    void (*gap)(struct session *session, enum toward toward, uint32_t len);
    /* TCP only: how many of the next bytes it need not see. They are then counted on the fast path. */
    uint32_t (*skip)(struct session *session, enum toward toward);
    /* The last call: conclude what is open and release what the state holds. */
    void (*close)(struct session *session);
};

/* Indexed by enum module_id; NULL for MODULE_NONE. */
extern const struct module *const modules[MODULE_COUNT];

/* The `module` of a record. Flows that no module took are "tcp" or "other". */
const char *module_name(uint8_t id, uint8_t transport);
