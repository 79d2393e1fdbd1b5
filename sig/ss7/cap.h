/* The operations of CAP v2 to v4 (TS 29.078) that charge a call, and INAP's two charging notifications. */
#pragma once

#include "sig/location.h"
#include "sig/ss7/ber.h"

#define CAP_SSN 146
#define CAP_ELEMENT_MAX 8191
#define CAP_NUMBER_SIZE 32
/* A number's nature in Q.763. */
#define ISUP_INTERNATIONAL 4

enum cap_operation {
    CAP_INITIAL_DP = 0,
    CAP_CONNECT = 20,
    CAP_RELEASE_CALL = 22,
    CAP_REQUEST_REPORT = 23,
    CAP_EVENT_REPORT = 24,
    CAP_REQUEST_NOTIFICATION = 25,
    CAP_NOTIFICATION = 26,
    CAP_CONTINUE = 31,
    CAP_APPLY_CHARGING = 35,
    CAP_CHARGING_REPORT = 36,
    CAP_SEND_CHARGING = 46,
    CAP_ACTIVITY_TEST = 55,
};

/* Of the originating model. The terminating one's are CAP_TERMINATING more. */
enum cap_event {
    CAP_COLLECTED_INFO = 2,
    CAP_ROUTE_FAILURE = 4,
    CAP_BUSY,
    CAP_NO_ANSWER,
    CAP_ANSWER,
    CAP_DISCONNECT = 9,
    CAP_ABANDON,
    CAP_TERMINATING_ATTEMPT = 12,
};
#define CAP_TERMINATING 8

/* TS 22.024's e1 to e7, in their steps: 0.01 for the scale, and 0.1 for the others. */
enum advice_element {
    ADVICE_STEP_PRICE,
    ADVICE_STEP,
    ADVICE_SCALE,
    ADVICE_FIRST_PRICE,
    ADVICE_FIRST = 6,
    ADVICE_COUNT,
};

struct advice {
    uint32_t of[ADVICE_COUNT];
};

/* One operation. Times are in tenths of a second, and numbers have a + when they are international. */
struct cap_invoke {
    uint8_t operation;
    uint8_t event, leg;
    bool is_interrupted; /* the switch waits for an instruction */
    char calling[CAP_NUMBER_SIZE], called[CAP_NUMBER_SIZE], original[CAP_NUMBER_SIZE];
    char imsi[IDENTITY_DIGITS_MAX + 1];
    struct location location;
    struct advice advice;
    char currency[4];
    bool is_after_answer;
    int32_t time; /* a limit, or the time since the answer; -1 when a notification has none */
    bool is_last; /* a limit that ends the call, or the report of a call that has ended */
    uint8_t cause;
    /* For REQUEST_REPORT. */
    bool is_terminating, waits_at_failure, waits_at_answer;
    uint32_t no_answer_s;
};

/* 2 to 4, or 0 for another context. */
uint8_t cap_version(struct span context);
struct span cap_context(uint8_t version);
/* NULL for one that we do not know. */
const char *cap_operation_name(int32_t operation);
/* From the content of an invoke component. -ENOTSUP for an unknown operation, -EBADMSG for a mistyped argument. */
int cap_read(struct span component, struct cap_invoke *invoke);
/* Appends an invoke component. */
void cap_write(struct ber_writer *out, uint8_t version, uint8_t id, const struct cap_invoke *invoke);
