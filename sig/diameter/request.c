/* Credit-Control-Request. */
#include "common/clock.h"
#include "common/number.h"
#include "sig/diameter/stack.h"

#define CONTEXT_PACKET_DATA "32251@3gpp.org"
#define CONTEXT_IMS "32260@3gpp.org"
#define TERMINATION_LOGOUT 1

enum subscription_type {
    SUBSCRIPTION_E164,
    SUBSCRIPTION_IMSI,
    SUBSCRIPTION_SIP_URI
};

static void read_subscription(struct avp *group, struct bearer *bearer)
{
    uint64_t type = avp_number(avp_find(group, AVP_SUBSCRIPTION_ID_TYPE));
    struct span data = avp_bytes(avp_find(group, AVP_SUBSCRIPTION_ID_DATA));

    if (type == SUBSCRIPTION_IMSI) {
        bearer_identity_parse(data, bearer->imsi);
    } else if (type == SUBSCRIPTION_E164 || (type == SUBSCRIPTION_SIP_URI && !bearer->msisdn[0])) {
        ims_read_number(data, bearer->msisdn);
    }
}

/* Only what prices depend on. */
static void read_bearer(struct avp *group, struct bearer *bearer)
{
    struct span plmn = avp_bytes(avp_find(group, AVP_SGSN_MCC_MNC));

    span_to_string(avp_bytes(avp_find(group, AVP_CALLED_STATION_ID)), bearer->apn, sizeof bearer->apn);
    span_to_string(avp_bytes(avp_find(group, AVP_QOS_PROFILE)), bearer->qos, sizeof bearer->qos);
    if (number_is_digits(plmn, 5, 6))
        span_to_string(plmn, bearer->serving_plmn, sizeof bearer->serving_plmn);
}

static void read_information(struct avp *group, struct credit_request *request)
{
    read_bearer(avp_find(group, AVP_PS_INFORMATION), &request->bearer);
    ims_read(avp_find(group, AVP_IMS_INFORMATION), &request->call);
    request->is_call = request->call.callee[0] || request->call.routing_number[0];
}

static void read_reason(void *parent, struct service_request *service)
{
    struct avp *reason = avp_find(parent, AVP_REPORTING_REASON);

    if (reason && avp_number(reason) < REPORT_FORCED)
        service->reason = (uint8_t)(avp_number(reason) + 1);
}

static void read_service(void *parent, struct service_request *service)
{
    service_key_read(parent, &service->key);
    read_reason(parent, service);
    AVP_EACH (avp, parent) {
        if (avp_name(avp) == AVP_REQUESTED_UNIT) {
            service->asks = true;
            service->asks_money |= avp_find(avp, AVP_MONEY) != NULL;
            service->requested_money = money_read(avp_find(avp, AVP_MONEY));
            units_read(avp, &service->requested);
        } else if (avp_name(avp) == AVP_USED_UNIT) {
            struct avp *side = avp_find(avp, AVP_TARIFF_CHANGE_USAGE);
            units_read(avp, &service->used[side && avp_number(side) < 2 ? avp_number(side) + 1 : USED_ANY_TIME]);
            read_reason(avp, service);
            money used = money_read(avp_find(avp, AVP_MONEY));
            service->used_money = used < 0 || service->used_money < 0 || used > MONEY_MAX - service->used_money
                                      ? -1
                                      : service->used_money + used;
            service->asks_money |= avp_find(avp, AVP_MONEY) != NULL;
        }
    }
}

static bool read_name(struct avp *avp, char *out)
{
    struct span name = avp_bytes(avp);

    span_to_string(name, out, CREDIT_NAME_SIZE);
    return name.len && name.len == strlen(out);
}

uint32_t request_read(struct msg *message, struct credit_request *request)
{
    uint64_t type = avp_number(avp_find(message, AVP_REQUEST_TYPE));
    uint64_t action = avp_number(avp_find(message, AVP_REQUESTED_ACTION));

    request->type = (uint8_t)type;
    request->action = (uint8_t)action;
    request->number = (uint32_t)avp_number(avp_find(message, AVP_REQUEST_NUMBER));
    if (!read_name(avp_find(message, AVP_SESSION_ID), request->session_id) ||
        !read_name(avp_find(message, AVP_ORIGIN_HOST), request->origin_host) ||
        !read_name(avp_find(message, AVP_ORIGIN_REALM), request->origin_realm) || type < REQUEST_INITIAL ||
        type > REQUEST_EVENT || action > ACTION_PRICE_ENQUIRY)
        return RESULT_INVALID_VALUE;
    if (type == REQUEST_EVENT && !avp_find(message, AVP_REQUESTED_ACTION))
        return RESULT_MISSING_AVP;

    AVP_EACH (avp, message) {
        enum avp_name name = avp_name(avp);
        if (name == AVP_SUBSCRIPTION_ID)
            read_subscription(avp, &request->bearer);
        else if (name == AVP_SERVICE_INFORMATION)
            read_information(avp, request);
        else if (name == AVP_MULTIPLE_SERVICES && request->service_count == CREDIT_SERVICES_MAX)
            return RESULT_TOO_MANY;
        else if (name == AVP_MULTIPLE_SERVICES)
            read_service(avp, &request->services[request->service_count++]);
        else if (name == AVP_REQUESTED_UNIT || name == AVP_USED_UNIT || name == AVP_SERVICE_IDENTIFIER)
            request->is_single = true;
    }
    request->is_call |= span_contains_nocase(avp_bytes(avp_find(message, AVP_SERVICE_CONTEXT_ID)), SPAN(CONTEXT_IMS));
    request->is_single = request->is_single && !request->service_count;
    if (request->is_single)
        read_service(message, &request->services[request->service_count++]);
    return 0;
}

static void write_subscription(struct msg *message, enum subscription_type type, const char *digits)
{
    if (!*digits)
        return;
    struct avp *group = avp_add_group(message, AVP_SUBSCRIPTION_ID);
    avp_add_number(group, AVP_SUBSCRIPTION_ID_TYPE, type);
    avp_add_text(group, AVP_SUBSCRIPTION_ID_DATA, digits);
}

static void write_service(struct avp *group, const struct service_request *service)
{
    /* TS 32.299, 7.2.175: these reasons concern one kind of unit, and the others the whole rating group. */
    bool is_of_unit = service->reason == REPORT_THRESHOLD || service->reason == REPORT_EXHAUSTED;

    if (service->asks && service->asks_money)
        money_write(avp_add_group(avp_add_group(group, AVP_REQUESTED_UNIT), AVP_MONEY), service->requested_money, 0);
    else if (service->asks)
        units_write(avp_add_group(group, AVP_REQUESTED_UNIT), &service->requested);
    for (unsigned side = 0; side < USED_SIDES; side++) {
        if (!service->used[side].present)
            continue;
        struct avp *used = avp_add_group(group, AVP_USED_UNIT);
        if (is_of_unit)
            avp_add_number(used, AVP_REPORTING_REASON, service->reason - 1u);
        if (side)
            avp_add_number(used, AVP_TARIFF_CHANGE_USAGE, side - 1);
        units_write(used, &service->used[side]);
        if (service->asks_money)
            money_write(avp_add_group(used, AVP_MONEY), service->used_money, 0);
    }
    service_key_write(group, &service->key);
    if (service->reason && !is_of_unit)
        avp_add_number(group, AVP_REPORTING_REASON, service->reason - 1u);
}

static void write_bearer(struct avp *group, const struct credit_request *request)
{
    const struct bearer *bearer = &request->bearer;

    if (bearer->has_charging_id)
        avp_add_number(group, AVP_CHARGING_ID, bearer->charging_id);
    for (size_t i = 0; i < COUNT_OF(request->addresses); i++)
        avp_add_address(group, AVP_PDP_ADDRESS, &request->addresses[i]);
    avp_add_text(group, AVP_QOS_PROFILE, bearer->qos);
    avp_add_address(group, AVP_SGSN_ADDRESS, &bearer->sgsn);
    avp_add_address(group, AVP_GGSN_ADDRESS, &bearer->ggsn);
    avp_add_text(group, AVP_CALLED_STATION_ID, bearer->apn);
    avp_add_text(group, AVP_SGSN_MCC_MNC, bearer->serving_plmn);
    if (bearer->rat)
        avp_add_bytes(group, AVP_RAT_TYPE, (struct span){&bearer->rat, 1});
}

void request_write(struct msg *message, const struct credit_request *request)
{
    avp_add_text(message, AVP_SERVICE_CONTEXT_ID, request->is_call ? CONTEXT_IMS : CONTEXT_PACKET_DATA);
    avp_add_number(message, AVP_REQUEST_TYPE, request->type);
    avp_add_number(message, AVP_REQUEST_NUMBER, request->number);
    avp_add_time(message, AVP_EVENT_TIMESTAMP, clock_now_us());
    write_subscription(message, SUBSCRIPTION_E164, request->bearer.msisdn);
    write_subscription(message, SUBSCRIPTION_IMSI, request->bearer.imsi);
    if (request->type == REQUEST_TERMINATION)
        avp_add_number(message, AVP_TERMINATION_CAUSE, TERMINATION_LOGOUT);
    if (request->type == REQUEST_EVENT)
        avp_add_number(message, AVP_REQUESTED_ACTION, request->action);
    avp_add_number(message, AVP_MULTIPLE_SERVICES_INDICATOR, true);
    for (size_t i = 0; i < request->service_count; i++)
        write_service(avp_add_group(message, AVP_MULTIPLE_SERVICES), &request->services[i]);
    struct avp *information = avp_add_group(message, AVP_SERVICE_INFORMATION);
    if (request->is_call) {
        ims_write_location(information, &request->call.location);
        ims_write(avp_add_group(information, AVP_IMS_INFORMATION), request);
    } else {
        write_bearer(avp_add_group(information, AVP_PS_INFORMATION), request);
    }
}
