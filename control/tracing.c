#include "control/tracing.h"

#include "common/number.h"
#include "common/trace.h"

static const char *const unit_names[UNIT_COUNT] = {"bytes", "s", "events"};

static void describe_units(struct buffer *text, const char *verb, const struct units *units, money amount)
{
    if (amount)
        buffer_printf(text, " %s %s", verb, money_text(amount).text);
    for (size_t unit = 0; unit < UNIT_COUNT && !amount; unit++)
        if (units->of[unit])
            buffer_printf(text, " %s %s %s", verb, number_grouped(units->of[unit]).text, unit_names[unit]);
}

static void describe_request(struct buffer *text, const struct credit_request *request)
{
    buffer_printf(text, "CCR-%c #%u%s", "?IUTE"[request->type], request -> number,
                  request -> is_retransmission ? " again" : "");
    for (const struct service_request *service = request->services;
         service < request->services + request->service_count; service++) {
        buffer_printf(text, "; group %u", service->key.rating_group);
        for (size_t side = 0; side < USED_SIDES; side++)
            describe_units(text, "used", &service->used[side], side ? 0 : service->used_money);
        if (service->asks)
            describe_units(text, "asks for", &service->requested, service->requested_money);
    }
}

static void describe_answer(struct buffer *text, uint32_t number, const struct credit_answer *answer)
{
    buffer_printf(text, "CCA #%u %u %s", number, answer->result, credit_result_name(answer->result));
    for (const struct service_answer *service = answer->services; service < answer->services + answer->service_count;
         service++) {
        buffer_printf(text, "; group %u", service->key.rating_group);
        describe_units(text, service->is_final ? "gets its last" : "gets", &service->granted, service->granted_money);
        if (service->result && !credit_succeeded(service->result))
            buffer_printf(text, " %u %s", service->result, credit_result_name(service->result));
    }
}

void tracing_note_diameter(const struct diameter_message *message, bool is_received)
{
    struct span session = span_of(message->request.session_id);
    const char *letters = message->kind == DIAMETER_REAUTH ? "RA" : "AS";
    struct buffer text = {0};

    if (LIKELY(!trace_is_on()))
        return;
    trace_remember(session, message->request.bearer.msisdn);
    struct traced traced = trace_recall(session);
    if (!traced.msisdn[0])
        return;
    if (message->kind == DIAMETER_CREDIT_REQUEST)
        describe_request(&text, &message->request);
    else if (message->kind == DIAMETER_CREDIT_ANSWER)
        describe_answer(&text, message->request.number, &message->answer);
    else if (is_received)
        buffer_printf(&text, "%sR", letters);
    else
        buffer_printf(&text, "%sA %u", letters, message->answer.result);
    trace(traced.msisdn, is_received ? PARTY_ocs : PARTY_control, is_received ? PARTY_control : PARTY_ocs, "%.*s",
          (int)text.len, text.data);
    buffer_free(&text);
}

void tracing_note_link(const char *msisdn, const struct link_message *message)
{
    const struct link_grant *grant = &message->grant;
    const char *unit = unit_names[message->unit];

    if (message->kind == LINK_USAGE)
        trace(msisdn, PARTY_inline, PARTY_control, "group %u has used %s %s in all%s", message->rating_group,
              number_grouped(message->usage.used[0] + message->usage.used[1]).text, unit,
              message->usage.wants_more ? ", and wants more" : "");
    else if (message->kind == LINK_GRANT && (grant->state == QUOTA_GRANTED || grant->state == QUOTA_FINAL))
        trace(msisdn, PARTY_control, PARTY_inline, "%s for group %u: up to %s %s in all",
              grant->state == QUOTA_FINAL ? "final grant" : "grant", message->rating_group,
              number_grouped(grant->limit).text, unit);
    else if (message->kind == LINK_GRANT)
        trace(msisdn, PARTY_control, PARTY_inline, "group %u: %s", message->rating_group,
              quota_state_names[grant->state]);
}
