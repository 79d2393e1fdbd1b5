/* Who a subscriber is and how they are attached, and the ways a service can be charged. */
#pragma once

#include "common/address.h"

#define IDENTITY_DIGITS_MAX 15

enum payment {
    PAYMENT_UNKNOWN,
    PAYMENT_PREPAID,
    PAYMENT_POSTPAID,
};

enum mode {
    MODE_VOLUME,
    MODE_TIME,
    MODE_EVENT,
    MODE_FREE,
    MODE_EXTERNAL,
};

/* Each ends with NULL. */
extern const char *const payment_names[];
extern const char *const mode_names[];

/* Unknown parts are zero, and so are the bytes after each string, so two bearers compare and hash as bytes. */
struct bearer {
    struct address ggsn;
    struct address sgsn;
    uint32_t charging_id;
    bool has_charging_id;
    uint8_t payment;
    uint8_t rat; /* TS 29.061 RAT type */
    char imsi[IDENTITY_DIGITS_MAX + 1];
    char msisdn[IDENTITY_DIGITS_MAX + 1];
    char serving_plmn[8];
    char apn[101];
    char qos[76];
};

/* What names a bearer to billing. No gateway means none. */
struct bearer_key {
    struct address gateway;
    uint32_t charging_id;
};

static inline bool bearer_key_equal(const struct bearer_key *a, const struct bearer_key *b)
{
    return a->charging_id == b->charging_id && address_equal(&a->gateway, &b->gateway);
}

/* NULL for a type that has no name. */
const char *bearer_rat_name(uint8_t rat);
/* A name such as eutran, or a number from 1 to 255. */
int bearer_rat_parse(struct span text, uint8_t *rat);
/* Digits, with a leading + and any spaces, dashes and brackets dropped. `out` holds IDENTITY_DIGITS_MAX + 1. */
int bearer_identity_parse(struct span text, char *out);
bool bearer_same_person(const struct bearer *a, const struct bearer *b);
