/* RADIUS accounting requests (RFC 2866) with the 3GPP attributes (TS 29.061). */
#pragma once

#include "common/bearer.h"
#include "common/config.h"

#define RADIUS_ACCOUNTING_PORT 1813
#define RADIUS_OLD_ACCOUNTING_PORT 1646

enum accounting_status {
    ACCOUNTING_START = 1,
    ACCOUNTING_STOP = 2,
    ACCOUNTING_INTERIM = 3,
    ACCOUNTING_ON = 7,
    ACCOUNTING_OFF = 8,
};

enum address_slot {
    SLOT_V4,
    SLOT_V6,
    SLOT_DELEGATED,
    SLOT_COUNT,
};

struct accounting {
    struct bearer bearer;
    struct prefix addresses[SLOT_COUNT]; /* length 0 when absent */
    struct address gateway;              /* the NAS address, else the sender */
    uint64_t gateway_name;               /* a hash of NAS-Identifier, or 0 */
    uint64_t session;                    /* a hash that tells this session from the gateway's others */
    uint64_t fingerprint;                /* the same in a retransmission */
    uint32_t status;
    uint32_t delay_s;
    uint32_t timestamp_s; /* on the gateway's clock, or 0 */
    uint8_t nsapi;        /* 0 when absent */
    bool is_last_stop;    /* the subscriber's other bearers end too */
};

struct radius_client {
    struct prefix address;
    const char *secret;
};

struct radius_settings {
    struct {
        struct radius_client *items;
        size_t count;
    } clients;
    struct address address;   /* where control listens */
    struct prefix_list pools; /* control serves only the subscribers with an address in these; all when it is empty */
    bool verify_captures;     /* replay, too, believes only requests that a client has signed */
    uint32_t port;
    uint32_t prepaid_mask; /* bits of the charging characteristics that mean prepaid */
};

void radius_settings_init(struct radius_settings *settings);
extern const struct config_field radius_fields[];

/* -ENOMSG for another kind of RADIUS packet, -EINVAL for a malformed one. */
int radius_parse(const struct radius_settings *settings, struct span packet, const struct address *sender,
                 struct accounting *accounting);
/* The configured client that sent this request and signed it with its secret, or NULL. The packet must have parsed. */
const struct radius_client *radius_authenticate(const struct radius_settings *settings, struct span packet,
                                                const struct address *sender);
/* Appends the Accounting-Response to a request that has parsed. */
void radius_respond(const struct radius_client *client, struct span request, struct buffer *response);
