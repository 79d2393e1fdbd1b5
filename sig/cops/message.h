/* COPS (RFC 2748) with COPS-PR (RFC 3084), as far as the Go interface (TS 29.207) uses them. */
#pragma once

#include <sys/types.h>

#include "common/config.h"
#include "sig/vector.h"

#define COPS_HEADER_LEN 8
#define COPS_MESSAGE_MAX (16 * KIB)
#define COPS_HANDLE_MAX 32
#define COPS_CLIENT_GO 0x8009
#define COPS_OID_MAX 40

enum cops_operation {
    COPS_REQUEST = 1,
    COPS_DECISION = 2,
    COPS_REPORT = 3,
    COPS_DELETE = 4,
    COPS_OPEN = 6,
    COPS_ACCEPT = 7,
    COPS_CLOSE = 8,
    COPS_KEEP_ALIVE = 9,
};

enum cops_error {
    COPS_BAD_MESSAGE = 3,
    COPS_UNABLE = 4,
    COPS_UNSUPPORTED_CLIENT = 6,
    COPS_SILENT = 9,
    COPS_SHUTTING_DOWN = 11,
};

/* The values that we read and write, with the class and attribute that we suppose each has. Unverified. */
#define PIB_ENTRIES(X)                                   \
    X(handler, "1.3.6.1.4.1.10415.1.1.2.1.1", 2)         \
    X(token, "1.3.6.1.4.1.10415.1.1.4.1.1.1", 2)         \
    X(flow_id, "1.3.6.1.4.1.10415.1.1.4.1.2.1", 2)       \
    X(refusal, "1.3.6.1.4.1.10415.1.1.4.2.1.1", 2)       \
    X(icid, "1.3.6.1.4.1.10415.1.1.4.2.3.1", 2)          \
    X(data_rate, "1.3.6.1.4.1.10415.1.1.4.2.5.1", 4)     \
    X(gateway_address, "1.3.6.1.4.1.10415.1.1.5.2.1", 3) \
    X(charging_id, "1.3.6.1.4.1.10415.1.1.5.2.1", 4)

/* The contents of its BER encoding. */
struct oid {
    uint8_t len;
    uint8_t bytes[COPS_OID_MAX];
};

struct pib_entry {
    struct oid class;
    uint32_t attribute; /* from 1, which is the instance's id */
};

struct pib {
#define X(name, class, attribute) struct pib_entry name;
    PIB_ENTRIES(X)
#undef X
};

void pib_init(struct pib *pib);
extern const struct config_field pib_fields[];

/* Its spans point into what it was read from. */
struct cops_message {
    uint8_t operation;
    uint16_t client;
    struct span handle, context, token;
    uint8_t lines; /* a bit for each media line that its flow ids name */
    bool reports_failure;
    struct bearer_key key; /* when it reports one */
};

/* The length of the message that starts here, 0 when that is not known yet, or -EINVAL. */
ssize_t cops_length(struct span bytes);
/* A whole message. After -EINVAL the operation, and perhaps the handle, are still set. */
int cops_parse(const struct pib *pib, struct span bytes, struct cops_message *message);

struct cops_verdict {
    enum {
        VERDICT_CONFIGURE,
        VERDICT_GRANT,
        VERDICT_REFUSE,
        VERDICT_REVOKE
    } kind;
    struct span icid;
    uint32_t kbps; /* 0 when it is not known */
};

/* Each appends a message. */
void cops_write_accept(struct buffer *out, uint32_t keep_alive_s);
void cops_write_keep_alive(struct buffer *out);
void cops_write_close(struct buffer *out, uint16_t client, enum cops_error error);
void cops_write_error(struct buffer *out, struct span handle, enum cops_error error);
/* For a revocation, which nobody asked for, only the request's handle is used. */
void cops_write_decision(struct buffer *out, const struct pib *pib, const struct cops_message *request,
                         const struct cops_verdict *verdict);
