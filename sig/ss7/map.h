/* The two questions that we ask an HLR (TS 29.002). */
#pragma once

#include "sig/location.h"
#include "sig/ss7/tcap.h"

#define MAP_SSN 147

enum map_operation {
    MAP_SEND_ROUTING_INFO = 22,
    MAP_ANY_TIME_INTERROGATION = 71,
};

/* As in ForwardingOptions. */
enum forwarding_reason {
    FORWARD_UNREACHABLE,
    FORWARD_BUSY,
    FORWARD_NO_REPLY,
    FORWARD_UNCONDITIONAL,
};

/* As the Diversion header spells them. */
extern const char *const forwarding_reason_names[];

struct map_answer {
    const char *problem; /* NULL when the rest holds */
    int sip_status;      /* for an error that is about the subscriber, else 0 */
    char imsi[IDENTITY_DIGITS_MAX + 1];
    /* One of these two, with a + when it is international. */
    char roaming_number[IDENTITY_DIGITS_MAX + 2], forwarded_to[IDENTITY_DIGITS_MAX + 2];
    uint8_t forwarding_reason;
    struct location location;
    int32_t age_minutes; /* -1 when unknown */
};

struct map_counters {
    uint64_t routing_requests, interrogations, failed;
};

struct map {
    struct tcap tcap;
    const char *global_title;
    struct map_counters counters;
};

/* Starts zeroed. To give it up, abandon its dialogue. */
struct map_query {
    struct tcap_dialogue dialogue;
    struct map *map;
    void (*done)(struct map_query *query, const struct map_answer *answer);
    uint8_t operation, version;
    char msisdn[IDENTITY_DIGITS_MAX + 1];
};

/* Calls back once, never before it returns. */
void map_ask(struct map *map, struct map_query *query, enum map_operation operation, const char *msisdn,
             void (*done)(struct map_query *query, const struct map_answer *answer));
