/* Credit-Control-Answer. */
#include "sig/diameter/stack.h"

#define ADDRESS_TYPE_URL 2

enum final_action {
    FINAL_TERMINATE,
    FINAL_REDIRECT
};

static const enum avp_name threshold_avps[UNIT_COUNT] = {
    [MODE_VOLUME] = AVP_VOLUME_THRESHOLD, [MODE_TIME] = AVP_TIME_THRESHOLD, [MODE_EVENT] = AVP_UNIT_THRESHOLD};

static void read_final(struct avp *indication, struct service_answer *service, struct credit_answer *answer)
{
    struct span url = avp_bytes(avp_find(avp_find(indication, AVP_REDIRECT_SERVER), AVP_REDIRECT_ADDRESS));

    service->is_final = indication;
    service->redirects =
        avp_number(avp_find(indication, AVP_FINAL_UNIT_ACTION)) == FINAL_REDIRECT && credit_is_redirect(url);
    if (service->redirects)
        span_to_string(url, answer->redirect, sizeof answer->redirect);
}

/* What a service leaves out, it takes from the message. */
static void read_service(void *parent, struct msg *message, struct credit_answer *answer)
{
    struct service_answer *service = &answer->services[answer->service_count++];
    struct avp *granted = avp_find(parent, AVP_GRANTED_UNIT);
    struct avp *final = avp_find(parent, AVP_FINAL_UNIT_INDICATION);
    struct avp *validity = avp_find(parent, AVP_VALIDITY_TIME);

    service_key_read(parent, &service->key);
    service->result = (uint32_t)avp_number(avp_find(parent, AVP_RESULT_CODE));
    units_read(granted, &service->granted);
    service->granted_money = money_read(avp_find(granted, AVP_MONEY));
    service->switch_us = avp_time_us(avp_find(granted, AVP_TARIFF_TIME_CHANGE));
    service->validity_s = (uint32_t)avp_number(validity ? validity : avp_find(message, AVP_VALIDITY_TIME));
    service->holding_s = (uint32_t)avp_number(avp_find(parent, AVP_HOLDING_TIME));
    for (size_t unit = 0; unit < UNIT_COUNT; unit++)
        service->thresholds[unit] = avp_number(avp_find(parent, threshold_avps[unit]));
    read_final(final ? final : avp_find(message, AVP_FINAL_UNIT_INDICATION), service, answer);
}

void answer_read(struct msg *message, struct credit_answer *answer)
{
    struct avp *result = avp_find(message, AVP_RESULT_CODE);
    struct avp *handling = avp_find(message, AVP_FAILURE_HANDLING);
    struct avp *check = avp_find(message, AVP_CHECK_BALANCE_RESULT);
    struct avp *cost = avp_find(message, AVP_COST_INFORMATION);

    answer->result = (uint32_t)avp_number(
        result ? result : avp_find(avp_find(message, AVP_EXPERIMENTAL_RESULT), AVP_EXPERIMENTAL_RESULT_CODE));
    if (handling && avp_number(handling) < FAILURE_RETRY)
        answer->failure_handling = (uint8_t)(avp_number(handling) + 1);
    answer->has_balance_check = check;
    answer->has_enough = check && !avp_number(check);
    answer->has_cost = cost;
    answer->cost = money_read(cost);
    AVP_EACH (avp, message) {
        if (avp_name(avp) == AVP_MULTIPLE_SERVICES && answer->service_count < CREDIT_SERVICES_MAX)
            read_service(avp, message, answer);
    }
    answer->is_single =
        !answer->service_count && (avp_find(message, AVP_GRANTED_UNIT) || avp_find(message, AVP_FINAL_UNIT_INDICATION));
    if (answer->is_single)
        read_service(message, message, answer);
}

static void write_final(void *parent, const char *redirect)
{
    struct avp *indication = avp_add_group(parent, AVP_FINAL_UNIT_INDICATION);

    avp_add_number(indication, AVP_FINAL_UNIT_ACTION, *redirect ? FINAL_REDIRECT : FINAL_TERMINATE);
    if (*redirect) {
        struct avp *server = avp_add_group(indication, AVP_REDIRECT_SERVER);
        avp_add_number(server, AVP_REDIRECT_ADDRESS_TYPE, ADDRESS_TYPE_URL);
        avp_add_text(server, AVP_REDIRECT_ADDRESS, redirect);
    }
}

static void write_service(void *parent, const struct service_answer *service, const struct credit_answer *answer)
{
    if (service->granted.present || service->granted_money) {
        struct avp *granted = avp_add_group(parent, AVP_GRANTED_UNIT);
        if (service->switch_us)
            avp_add_time(granted, AVP_TARIFF_TIME_CHANGE, service->switch_us);
        if (service->granted_money)
            money_write(avp_add_group(granted, AVP_MONEY), service->granted_money, answer->currency_number);
        units_write(granted, &service->granted);
    }
    if (!answer->is_single)
        service_key_write(parent, &service->key);
    if (service->validity_s)
        avp_add_number(parent, AVP_VALIDITY_TIME, service->validity_s);
    if (!answer->is_single)
        avp_add_number(parent, AVP_RESULT_CODE, service->result);
    if (service->is_final)
        write_final(parent, service->redirects ? answer->redirect : "");
    for (size_t unit = 0; unit < UNIT_COUNT && !answer->is_single; unit++)
        if (service->thresholds[unit])
            avp_add_number(parent, threshold_avps[unit], min_u64(service->thresholds[unit], UINT32_MAX));
}

void answer_write(struct msg *message, const struct credit_request *request, const struct credit_answer *answer)
{
    avp_add_number(message, AVP_AUTH_APPLICATION_ID, APPLICATION_CREDIT_CONTROL);
    avp_add_number(message, AVP_REQUEST_TYPE, request->type);
    avp_add_number(message, AVP_REQUEST_NUMBER, request->number);
    for (size_t i = 0; i < answer->service_count; i++)
        write_service(answer->is_single ? (void *)message : avp_add_group(message, AVP_MULTIPLE_SERVICES),
                      &answer->services[i], answer);
    if (answer->has_cost)
        money_write(avp_add_group(message, AVP_COST_INFORMATION), answer->cost, answer->currency_number);
    if (answer->has_balance_check)
        avp_add_number(message, AVP_CHECK_BALANCE_RESULT, !answer->has_enough);
}
