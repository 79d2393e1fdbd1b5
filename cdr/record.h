/* A usage record as the engine hands it over. docs/records.md describes each field. */
#pragma once

#include "common/bearer.h"
#include "common/marks.h"

#define RECORD_VERSION 1

/* Seen from the subscriber. */
enum direction {
    UP,
    DOWN,
};

#define RECORD_CAUSES(X)                \
    X(FIN, "fin")                       \
    X(RST, "rst")                       \
    X(IDLE, "idle")                     \
    X(TRANSACTION, "transaction")       \
    X(TIME, "time_limit")               \
    X(VOLUME, "volume_limit")           \
    X(PORT_REUSED, "port_reused")       \
    X(EVICTED, "evicted")               \
    X(BEARER_CHANGE, "bearer_change")   \
    X(BEARER_END, "bearer_end")         \
    X(SERVICE_CHANGE, "service_change") \
    X(PERIOD, "period")                 \
    X(END_OF_CAPTURE, "end_of_capture") \
    X(SHUTDOWN, "shutdown")             \
    X(CRASH, "crash")                   \
    X(BYPASS, "bypass")

enum cause {
#define X(id, name) CAUSE_##id,
    RECORD_CAUSES(X)
#undef X
};

/* What a rule decides. Services are never freed, so that records may outlive the rules that named them. */
struct service {
    const char *name;
    uint32_t rating_group;
    uint8_t mode;
    bool free_retransmissions;
    bool counts_requests; /* an event is any successful request, rather than a message that an MMSC accepts */
};

struct record {
    uint64_t id[2];
    uint64_t start_us, end_us;
    uint64_t bytes[2], packets[2], retransmitted_bytes[2];
    uint64_t events, seconds;
    struct address subscriber_ip, server_ip;
    const struct service *service; /* this and the two names are NULL when unknown */
    const char *module, *app;
    struct {
        uint16_t service, app;
        uint8_t module;
    } numbers; /* of those three, by which another process can find them again */
    uint16_t subscriber_port, server_port;
    uint16_t status;
    uint16_t flags; /* enum flag */
    uint16_t method_len, host_len, url_len;
    uint8_t transport;
    uint8_t cause;
    uint8_t mms; /* enum mms_kind */
    bool has_subscriber_ip, has_flow, has_ports, has_bearer;
    bool settled;
    bool is_uncharged;    /* all its bytes */
    struct bearer bearer; /* arbitrary unless has_bearer */
    uint8_t text[];       /* method, host and URL, end to end */
};

static inline size_t record_text_len(const struct record *record)
{
    return (size_t)record->method_len + record->host_len + record->url_len;
}

static inline struct span record_host(const struct record *record)
{
    return (struct span){record->text + record->method_len, record->host_len};
}

static inline struct span record_url(const struct record *record)
{
    return (struct span){record->text + record->method_len + record->host_len, record->url_len};
}

static inline uint64_t record_uncharged_bytes(const struct record *record)
{
    const uint64_t *parts = record->is_uncharged ? record->bytes : record->retransmitted_bytes;

    return record->is_uncharged || (record->service && record->service->free_retransmissions) ? parts[UP] + parts[DOWN]
                                                                                              : 0;
}

/* The MSISDN, else the IMSI, else the address, which is written into `spare`. */
struct span record_subscriber(const struct record *record, struct address_text *spare);

/* Above the time in the first half of an id, which leaves that room until the year 2112. */
#define RECORD_NODE_SHIFT 52
#define RECORD_NODE_MAX 4095

/* The number that tells this process's ids from those of other nodes. Set it before any thread starts. */
extern uint32_t record_node;

/* Writes 32 digits with no terminator, and returns their end. */
char *record_format_id(char *out, const uint64_t id[2]);
/* The most that record_encode() can write for this record. */
size_t record_encoded_max(const struct record *record);
/* Writes one line of JSON with its newline, and returns the end. */
char *record_encode(char *out, const struct record *record);
