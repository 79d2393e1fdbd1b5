/* The record of an answered call. docs/records.md describes each field. */
#pragma once

#include "common/memory.h"
#include "control/calls/carriage.h"
#include "sig/credit.h"

enum call_flag {
    CALL_LOOKUP_FAILED = 1 << 0,
    CALL_ANNOUNCEMENT_FAILED = 1 << 1,
    CALL_CREDIT_FAILED = 1 << 2,
    CALL_EMERGENCY = 1 << 3,
    CALL_HLR_FAILED = 1 << 4,
    CALL_LOCATION_FAILED = 1 << 5,
    CALL_FORWARDED = 1 << 6,
    CALL_VOICEMAIL = 1 << 7,
    CALL_DEFAULT_TARIFF = 1 << 8,
    CALL_UNKNOWN_CURRENCY = 1 << 9,
};

struct call_record {
    uint64_t id[2];
    uint64_t start_us, end_us, seconds;
    struct call_details details;
    char msisdn[IDENTITY_DIGITS_MAX + 1]; /* who is served */
    const char *network, *cause;
    uint32_t rating_group;
    char imsi[IDENTITY_DIGITS_MAX + 1], roaming_number[IDENTITY_DIGITS_MAX + 1];
    uint8_t payment, mode;
    uint16_t flags;
    struct carriage *carriage; /* NULL unless it came by SIP */
    struct span access;        /* or what that came to, as JSON, for a call from before a restart */
    bool is_roaming, settled;
    /* For a call made abroad. The tariffs are the last, by the minute. */
    bool is_priced;
    const char *partner;
    money amount, visited_amount, tariff, visited_tariff;
};

/* Appends a line of JSON. */
void call_record_write(const struct call_record *record, struct buffer *out);
