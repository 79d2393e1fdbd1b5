/* What the files of the freeDiameter adapter share. */
#pragma once

#include <freeDiameter/freeDiameter-host.h>
#include <freeDiameter/libfdcore.h>

#include "sig/diameter/diameter.h"

#define APPLICATION_CREDIT_CONTROL 4
#define VENDOR_3GPP 10415

/* clang-format off */
#define AVPS(X) \
    X(SESSION_ID, 263, 0) X(ORIGIN_HOST, 264, 0) X(ORIGIN_REALM, 296, 0) X(DESTINATION_HOST, 293, 0) \
    X(DESTINATION_REALM, 283, 0) X(AUTH_APPLICATION_ID, 258, 0) X(RESULT_CODE, 268, 0) X(RE_AUTH_REQUEST_TYPE, 285, 0) \
    X(EXPERIMENTAL_RESULT, 297, 0) X(EXPERIMENTAL_RESULT_CODE, 298, 0) X(TERMINATION_CAUSE, 295, 0) \
    X(EVENT_TIMESTAMP, 55, 0) X(CALLED_STATION_ID, 30, 0) X(INPUT_OCTETS, 412, 0) X(MONEY, 413, 0) \
    X(OUTPUT_OCTETS, 414, 0) X(REQUEST_NUMBER, 415, 0) X(REQUEST_TYPE, 416, 0) X(SPECIFIC_UNITS, 417, 0) \
    X(TIME, 420, 0) X(TOTAL_OCTETS, 421, 0) X(CHECK_BALANCE_RESULT, 422, 0) X(COST_INFORMATION, 423, 0) \
    X(CURRENCY_CODE, 425, 0) X(FAILURE_HANDLING, 427, 0) X(EXPONENT, 429, 0) X(FINAL_UNIT_INDICATION, 430, 0) \
    X(GRANTED_UNIT, 431, 0) X(RATING_GROUP, 432, 0) X(REDIRECT_ADDRESS_TYPE, 433, 0) X(REDIRECT_SERVER, 434, 0) \
    X(REDIRECT_ADDRESS, 435, 0) X(REQUESTED_ACTION, 436, 0) X(REQUESTED_UNIT, 437, 0) X(SERVICE_IDENTIFIER, 439, 0) \
    X(SUBSCRIPTION_ID, 443, 0) X(SUBSCRIPTION_ID_DATA, 444, 0) X(UNIT_VALUE, 445, 0) X(USED_UNIT, 446, 0) \
    X(VALUE_DIGITS, 447, 0) X(VALIDITY_TIME, 448, 0) X(FINAL_UNIT_ACTION, 449, 0) X(SUBSCRIPTION_ID_TYPE, 450, 0) \
    X(TARIFF_TIME_CHANGE, 451, 0) X(TARIFF_CHANGE_USAGE, 452, 0) X(MULTIPLE_SERVICES_INDICATOR, 455, 0) \
    X(MULTIPLE_SERVICES, 456, 0) X(SERVICE_CONTEXT_ID, 461, 0) \
    X(CHARGING_ID, 2, 1) X(QOS_PROFILE, 5, 1) X(SGSN_MCC_MNC, 18, 1) X(RAT_TYPE, 21, 1) X(GGSN_ADDRESS, 847, 1) \
    X(TIME_THRESHOLD, 868, 1) X(VOLUME_THRESHOLD, 869, 1) X(HOLDING_TIME, 871, 1) X(REPORTING_REASON, 872, 1) \
    X(SERVICE_INFORMATION, 873, 1) X(PS_INFORMATION, 874, 1) X(UNIT_THRESHOLD, 1226, 1) X(PDP_ADDRESS, 1227, 1) \
    X(SGSN_ADDRESS, 1228, 1) X(IMS_INFORMATION, 876, 1) X(ROLE_OF_NODE, 829, 1) X(NODE_FUNCTIONALITY, 862, 1) \
    X(CALLING_PARTY, 831, 1) X(CALLED_PARTY, 832, 1) X(IMS_CHARGING_ID, 841, 1) X(PORTABILITY_ROUTING, 2024, 1) \
    X(USER_LOCATION, 22, 1) X(VCS_INFORMATION, 3410, 1) X(MSC_ADDRESS, 3417, 1) X(VLR_NUMBER, 3420, 1) \
    X(SDP_MEDIA_COMPONENT, 843, 1) X(SDP_MEDIA_NAME, 844, 1) X(ACCESS_CHARGING_ID, 503, 1)
/* clang-format on */

/* In the list: the name, the code, and whether 3GPP is the vendor. */
enum avp_name {
#define X(name, code, is_3gpp) AVP_##name,
    AVPS(X)
#undef X
    AVP_UNKNOWN
};

/* avp.c. A parent is a message or a grouped AVP. Reading an AVP that is NULL gives nothing or 0. */
int avp_load_dictionary(void);
struct avp *avp_first(void *parent);
struct avp *avp_next(struct avp *avp);
enum avp_name avp_name(struct avp *avp);
struct avp *avp_find(void *parent, enum avp_name name);
uint64_t avp_number(struct avp *avp);
struct span avp_bytes(struct avp *avp);
uint64_t avp_time_us(struct avp *avp);
struct avp *avp_add_group(void *parent, enum avp_name name);
void avp_add_number(void *parent, enum avp_name name, uint64_t value);
void avp_add_bytes(void *parent, enum avp_name name, struct span value);
void avp_add_time(void *parent, enum avp_name name, uint64_t time_us);
/* These two add nothing for an empty value. */
void avp_add_text(void *parent, enum avp_name name, const char *text);
void avp_add_address(void *parent, enum avp_name name, const struct address *address);

#define AVP_EACH(avp, parent) for (struct avp * (avp) = avp_first(parent); (avp); (avp) = avp_next(avp))

/* units.c */
void units_read(struct avp *group, struct units *units);
void units_write(struct avp *group, const struct units *units);
/* Of CC-Money or Cost-Information. Negative when the amount is negative, too large or finer than a millionth. */
money money_read(struct avp *group);
void money_write(struct avp *group, money amount, uint32_t currency_number);
void service_key_read(void *parent, struct service_key *key);
void service_key_write(void *parent, const struct service_key *key);

/* request.c. Reading returns the result code for a request that cannot be served, or 0. */
uint32_t request_read(struct msg *message, struct credit_request *request);
void request_write(struct msg *message, const struct credit_request *request);

/* ims.c, for IMS-Information. */
void ims_read(struct avp *group, struct call_details *call);
void ims_write(struct avp *group, const struct credit_request *request);
/* Into Service-Information. */
void ims_write_location(struct avp *information, const struct location *location);
/* The number in a tel or SIP URI, or bare digits. */
void ims_read_number(struct span uri, char *digits);

/* answer.c */
void answer_read(struct msg *message, struct credit_answer *answer);
void answer_write(struct msg *message, const struct credit_request *request, const struct credit_answer *answer);

/* guard.c. Both are for a message that has just come; the second for a connection's first. */
void guard_disarm(struct msg *message);
void guard_check_greeting(struct msg *message, const char *connection);

/* peers.c */
int peers_configure(const struct diameter_settings *settings);
