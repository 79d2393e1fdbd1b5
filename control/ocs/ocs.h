/* The online charging system's logic. It does no I/O but the ledger's, and each call is inside a writing transaction.
 */
#pragma once

#include "control/ocs/session.h"
#include "control/ocs/settings.h"

struct ocs_counters {
    uint64_t requests, repeated, refused, reauthorizations, expired;
};

struct ocs {
    const struct ocs_settings *settings;
    const struct pricing *pricing;
    const struct number_plan *plan;
    struct ledger *ledger;
    struct ocs_counters counters;
    struct ocs_session session; /* the one at hand */
};

/* `answer` starts zeroed, and may leave only after the commit. */
void ocs_serve(struct ocs *ocs, const struct credit_request *request, struct credit_answer *answer, uint64_t now_us);

/* The request has a session id and its client's name and realm. */
typedef void ocs_reauthorize_fn(void *context, const struct credit_request *request);

/* Whether ocs_tend() has anything to do. A reading transaction is enough for this one. */
bool ocs_needs_tending(struct ocs *ocs, uint64_t now_us);
/* Frees reservations that have lapsed, forgets old sessions, and calls back for those that can have credit again. */
void ocs_tend(struct ocs *ocs, uint64_t now_us, ocs_reauthorize_fn *reauthorize, void *context);
