/* The stored form of a credit session. */
#include "control/data/gy_session.h"

#define FORMAT_VERSION 1

static void code_group(struct codec *codec, struct gy_group *group)
{
    CODE(codec, group->rating_group);
    CODE_UP_TO(codec, group->unit, UNIT_COUNT - 1);
    for (size_t i = 0; i < 2; i++) {
        CODE(codec, group->taken[i]);
        CODE(codec, group->unreported[i]);
        CODE(codec, group->in_flight[i]);
    }
    CODE_UP_TO(codec, group->reason, REPORT_FORCED);
    CODE(codec, group->wants);
    CODE(codec, group->is_sent);
    CODE(codec, group->has_asked);
    CODE_UP_TO(codec, group->sent_reason, REPORT_FORCED);
    CODE_UP_TO(codec, group->sent_side, USED_SIDES - 1);
    CODE(codec, group->request_size);
    CODE_UP_TO(codec, group->state, QUOTA_OFFLINE);
    CODE(codec, group->limit);
    CODE(codec, group->threshold);
    CODE(codec, group->has_reservation);
    CODE(codec, group->has_allowance);
    CODE(codec, group->granted_us);
    CODE(codec, group->validity_us);
    CODE(codec, group->switch_us);
    CODE(codec, group->holding_us);
    CODE(codec, group->check_us);
}

void gy_code_session(struct codec *codec, struct gy_session *session)
{
    codec_number(codec, FORMAT_VERSION, FORMAT_VERSION);
    CODE(codec, session->id);
    CODE_UP_TO(codec, session->state, GY_CLOSING);
    CODE(codec, session->generation);
    CODE(codec, session->number);
    CODE(codec, session->server);
    CODE(codec, session->losses);
    CODE(codec, session->refusal);
    CODE_UP_TO(codec, session->failure_handling, FAILURE_RETRY);
    CODE(codec, session->is_forced);
    CODE(codec, session->is_aborted);
    CODE(codec, session->is_ending);
    CODE(codec, session->is_finished);
    CODE(codec, session->inline_knows_it);
    codec_bearer(codec, &session->bearer);
    codec_bytes(codec, session->addresses, sizeof session->addresses);
    CODE_TEXT(codec, session->host);
    CODE_TEXT(codec, session->redirect);
    CODE_UP_TO(codec, session->group_count, CREDIT_SERVICES_MAX);
    if (!codec->out)
        session->groups = memory_alloc(session->group_count * sizeof *session->groups);
    GY_EACH_GROUP (group, session)
        code_group(codec, group);
}
