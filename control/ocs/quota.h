/* Reserving, settling and pricing for one rating group. */
#pragma once

#include "control/ocs/session.h"
#include "control/ocs/settings.h"

/* One request's view of its account. */
struct dealing {
    const struct ocs_settings *settings;
    const struct pricing *pricing;
    struct ledger *ledger;
    struct account *account;
    const struct conditions *conditions; /* as of this request */
    struct span reference;               /* for the journal */
    uint64_t now_us;
};

/* Returns whether anything was reserved. */
bool quota_release(const struct dealing *dealing, struct ocs_group *group);
/* Debits what the request reports as used. These two return a result code. */
uint32_t quota_settle(const struct dealing *dealing, struct ocs_group *group, const struct service_request *service);
uint32_t quota_grant(const struct dealing *dealing, struct ocs_group *group, const struct service_request *service,
                     struct service_answer *answer);

/* An event request: all its services are debited or refunded, or none. */
void quota_serve_event(const struct dealing *dealing, const struct credit_request *request,
                       struct credit_answer *answer);
