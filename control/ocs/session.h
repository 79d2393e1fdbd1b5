/* A credit session at the OCS, as it is kept in the ledger. */
#pragma once

#include "control/calls/plan.h"
#include "control/rating/price.h"
#include "sig/credit.h"

#define OCS_GROUPS_MAX 32
#define HELD_BUNDLES_MAX 4
#define ANSWERS_KEPT 4

enum ocs_state {
    OCS_ABSENT,
    OCS_OPEN,
    OCS_CLOSED,
    OCS_STATE_COUNT,
};

/* What decides the tariff besides the rating group. */
struct conditions {
    char qos[sizeof((struct bearer *)0)->qos];
    char serving_plmn[sizeof((struct bearer *)0)->serving_plmn];
    bool is_call, is_terminating;
    char network[NETWORK_NAME_MAX + 1];
};

/* One rating group of a session. */
struct ocs_group {
    struct service_key key;
    uint8_t unit; /* UNIT_ANY until a tariff has decided it */
    bool is_starved;
    money reserved;
    struct {
        int64_t bundle;
        uint64_t units;
    } held[HELD_BUNDLES_MAX];
    uint64_t granted_us, switch_us;
    uint64_t expires_us;          /* of the reservation; 0 when there is none */
    struct conditions conditions; /* under which it was granted */
    struct running_total total;
};

struct stored_answer {
    uint32_t number;
    struct span bytes;
};

struct ocs_session {
    int64_t row; /* 0 until it is stored */
    uint64_t check_us;
    bool was_starved;

    uint8_t state;
    int64_t account;
    uint64_t heard_us;
    char host[CREDIT_NAME_SIZE], realm[CREDIT_NAME_SIZE];
    struct conditions conditions;
    size_t group_count, answer_count;
    struct stored_answer answers[ANSWERS_KEPT]; /* the newest first */
    struct buffer loaded, newest, written;      /* what the answers point into, and room to write */
    struct ocs_group groups[OCS_GROUPS_MAX];
};

/* The struct starts zeroed and is reused. A session that is not there comes back as OCS_ABSENT. */
void ocs_session_load(struct ocs_session *session, struct db *db, struct span id);
void ocs_session_store(struct ocs_session *session, struct db *db, struct span id, uint64_t check_us);
void ocs_session_free(struct ocs_session *session);

void ocs_session_keep_answer(struct ocs_session *session, uint32_t number, struct credit_answer *answer);
bool ocs_session_recall_answer(const struct ocs_session *session, uint32_t number, struct credit_answer *answer);
