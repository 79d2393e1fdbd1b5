/* The gsmSCF: calls whose switch asks by CAP. They take the same stages as those that come by SIP. */
#pragma once

#include "control/camel/settings.h"
#include "sig/credit.h"
#include "sig/ss7/tcap.h"

struct call;
struct calls;

struct camel_leg {
    struct call *call;
    struct tcap_dialogue dialogue;
    struct timer silence;
    const struct partner *partner;
    struct stretches prices; /* none for a received call, which the OCS prices */
    money reported_cost;     /* up to the credit session's `reported` */
    uint64_t heard_us;
    uint8_t version, invokes;
    char dialled[CAP_NUMBER_SIZE];
    bool owes_advice, awaits_report, has_last_report, is_tested, is_routed;
    const char *cause; /* once the switch has said that the call is over */
};

/* dialogue.c */
struct tcap_dialogue *camel_accept(void *calls, struct span context);
/* Does nothing once the dialogue is over. */
void camel_trace(const char *msisdn, const struct cap_invoke *invoke, bool is_received);
void camel_say(struct camel_leg *leg, const struct cap_invoke *invokes, size_t count, bool ends);
/* The switch has not said how long the call lasted until then, so our own clock has to. */
void camel_estimate_duration(struct camel_leg *leg, uint64_t until_us);

/* leg.c */
/* Starts the leg's call, or releases it and returns false. */
bool camel_start(struct calls *calls, struct camel_leg *leg, const struct cap_invoke *initial);

/* charging.c */
/* False, with nothing changed, when the currency is not known. */
bool camel_set_tariff(struct camel_leg *leg, struct call_tariff visited, const char *currency, uint64_t start);
void camel_set_first_tariff(struct camel_leg *leg);
/* Sends the advice of charge if it has changed, and the limit. */
void camel_instruct(struct camel_leg *leg);
/* Between the credit session, which counts seconds, and the OCS, which is asked for money. */
void camel_price_request(struct camel_leg *leg, struct service_request *service);
void camel_time_answer(struct camel_leg *leg, struct credit_answer *answer);
void camel_price_record(struct camel_leg *leg);
