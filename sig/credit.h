/* Credit control (RFC 8506, TS 32.299) as plain structs, so that charging logic needs no Diameter stack. */
#pragma once

#include "common/bearer.h"
#include "common/money.h"
#include "sig/location.h"
#include "sig/media.h"
#include "sig/routing.h"

#define CREDIT_SERVICES_MAX 16
#define CREDIT_NAME_SIZE 256
/* Volume, time and events, numbered as enum mode has them. */
#define UNIT_COUNT 3

enum credit_result {
    RESULT_SUCCESS = 2001,
    RESULT_LIMITED_SUCCESS = 2002,
    RESULT_UNABLE_TO_DELIVER = 3002,
    RESULT_TOO_BUSY = 3004,
    RESULT_DENIED = 4010,
    RESULT_NOT_APPLICABLE = 4011,
    RESULT_CREDIT_LIMIT = 4012,
    RESULT_UNKNOWN_SESSION = 5002,
    RESULT_INVALID_VALUE = 5004,
    RESULT_MISSING_AVP = 5005,
    RESULT_TOO_MANY = 5009,
    RESULT_UNABLE_TO_COMPLY = 5012,
    RESULT_USER_UNKNOWN = 5030,
    RESULT_RATING_FAILED = 5031,
};

enum request_type {
    REQUEST_INITIAL = 1,
    REQUEST_UPDATE,
    REQUEST_TERMINATION,
    REQUEST_EVENT,
};

enum requested_action {
    ACTION_DEBIT,
    ACTION_REFUND,
    ACTION_CHECK_BALANCE,
    ACTION_PRICE_ENQUIRY,
};

/* This and the next two are one more than on the wire, so that 0 means absent. */
enum report_reason {
    REPORT_NONE,
    REPORT_THRESHOLD,
    REPORT_HOLDING_TIME,
    REPORT_FINAL,
    REPORT_EXHAUSTED,
    REPORT_VALIDITY,
    REPORT_OTHER_QUOTA,
    REPORT_RATING_CHANGE,
    REPORT_FORCED,
};

enum failure_handling {
    FAILURE_UNSPECIFIED,
    FAILURE_TERMINATE,
    FAILURE_CONTINUE,
    FAILURE_RETRY,
};

enum tariff_side {
    USED_ANY_TIME,
    USED_BEFORE_SWITCH,
    USED_AFTER_SWITCH,
    USED_SIDES,
};

struct units {
    uint64_t of[UNIT_COUNT];
    uint64_t bytes[2]; /* up and down, when the volume is split */
    uint8_t present;   /* a bit for each unit */
};

/* A rating group, or a Service-Identifier that stands for one. */
struct service_key {
    uint32_t rating_group, service_id;
    bool has_rating_group, has_service_id;
};

struct service_request {
    struct service_key key;
    bool asks;
    bool asks_money;
    uint8_t reason;
    money requested_money, used_money; /* for a service that the client prices itself */
    struct units requested;
    struct units used[USED_SIDES];
};

/* IMS-Information. The numbers are international digits, and anything may be empty. */
struct call_details {
    bool is_terminating;
    char caller[IDENTITY_DIGITS_MAX + 1], callee[IDENTITY_DIGITS_MAX + 1];
    char routing_number[ROUTING_NUMBER_SIZE];
    char icid[128];
    struct location location;
};

/* SDP-Media-Component */
struct media_component {
    struct bearer_key key;
    uint8_t kind; /* enum media_kind */
    uint16_t port;
};

struct credit_request {
    char session_id[CREDIT_NAME_SIZE];
    char origin_host[CREDIT_NAME_SIZE],
        origin_realm[CREDIT_NAME_SIZE]; /* as received; for sending, of the server if known */
    uint32_t number;
    uint8_t type;
    uint8_t action;
    bool is_retransmission;
    bool is_single; /* its one service stands outside Multiple-Services-Credit-Control */
    bool is_call;
    struct call_details call;
    size_t component_count; /* for sending */
    struct media_component components[MEDIA_LINES_MAX];
    struct bearer bearer;
    struct address addresses[2]; /* the subscriber's, for sending */
    size_t service_count;
    struct service_request services[CREDIT_SERVICES_MAX];
};

struct service_answer {
    struct service_key key;
    uint32_t result; /* 0 when absent: the outer one then applies */
    struct units granted;
    money granted_money;
    uint64_t thresholds[UNIT_COUNT]; /* ask again when this much is left */
    uint32_t validity_s, holding_s;
    uint64_t switch_us;
    bool is_final;
    bool redirects; /* after the final units */
};

struct credit_answer {
    uint32_t result;
    uint8_t failure_handling;
    bool is_single;
    bool has_balance_check, has_enough;
    bool has_cost;
    money cost;
    uint32_t currency_number;
    char redirect[CREDIT_NAME_SIZE];
    size_t service_count;
    struct service_answer services[CREDIT_SERVICES_MAX];
};

static inline bool credit_succeeded(uint32_t result)
{
    return result / 1000 == 2;
}

/* Of a result that is no success: whether the request was not served, rather than refused, and so is worth repeating.
 */
static inline bool credit_was_not_served(uint32_t result)
{
    return result < 4000 || result == RESULT_UNABLE_TO_COMPLY;
}

static inline struct units units_of(uint8_t unit, uint64_t amount)
{
    struct units units = {.present = (uint8_t)(1u << unit)};
    units.of[unit] = amount;
    return units;
}

/* Whether a URL is safe in a Location header, and fits the structs above. */
bool credit_is_redirect(struct span url);
config_read_fn credit_read_redirect; /* const char * */
const char *credit_result_name(uint32_t result);
