#include "control/ocs/session.h"

#include <errno.h>

#include "common/codec.h"
#include "common/log.h"

#define FORMAT_VERSION 1

static void code_key(struct codec *codec, struct service_key *key)
{
    CODE(codec, key->has_rating_group);
    CODE(codec, key->rating_group);
    CODE(codec, key->has_service_id);
    CODE(codec, key->service_id);
}

static void code_conditions(struct codec *codec, struct conditions *conditions)
{
    CODE_TEXT(codec, conditions->qos);
    CODE_TEXT(codec, conditions->serving_plmn);
    CODE(codec, conditions->is_call);
    CODE(codec, conditions->is_terminating);
    CODE_TEXT(codec, conditions->network);
}

static void code_group(struct codec *codec, struct ocs_group *group)
{
    code_key(codec, &group->key);
    CODE(codec, group->unit);
    CODE(codec, group->is_starved);
    CODE(codec, group->reserved);
    for (size_t i = 0; i < HELD_BUNDLES_MAX; i++) {
        CODE(codec, group->held[i].bundle);
        CODE(codec, group->held[i].units);
    }
    CODE(codec, group->granted_us);
    CODE(codec, group->switch_us);
    CODE(codec, group->expires_us);
    code_conditions(codec, &group->conditions);
    CODE(codec, group->total.used);
    CODE(codec, group->total.billed);
    CODE(codec, group->total.carry);
    codec->in.failed |= group->unit >= UNIT_COUNT && group->unit != UNIT_ANY;
}

static void code_session(struct codec *codec, struct ocs_session *session)
{
    codec_number(codec, FORMAT_VERSION, FORMAT_VERSION);
    CODE_UP_TO(codec, session->state, OCS_CLOSED);
    CODE(codec, session->account);
    CODE(codec, session->heard_us);
    CODE_TEXT(codec, session->host);
    CODE_TEXT(codec, session->realm);
    code_conditions(codec, &session->conditions);
    CODE_UP_TO(codec, session->group_count, OCS_GROUPS_MAX);
    for (size_t i = 0; i < session->group_count; i++)
        code_group(codec, &session->groups[i]);
    CODE_UP_TO(codec, session->answer_count, ANSWERS_KEPT);
    for (struct stored_answer *answer = session->answers; answer < session->answers + session->answer_count; answer++) {
        CODE(codec, answer->number);
        CODE(codec, answer->bytes.len);
        if (codec->out)
            buffer_append(codec->out, answer->bytes);
        else
            answer->bytes = reader_take(&codec->in, answer->bytes.len);
    }
}

static void code_answer(struct codec *codec, struct credit_answer *answer)
{
    CODE(codec, answer->result);
    CODE(codec, answer->is_single);
    CODE(codec, answer->has_balance_check);
    CODE(codec, answer->has_enough);
    CODE(codec, answer->has_cost);
    CODE(codec, answer->cost);
    CODE_UP_TO(codec, answer->service_count, CREDIT_SERVICES_MAX);
    for (struct service_answer *service = answer->services; service < answer->services + answer->service_count;
         service++) {
        code_key(codec, &service->key);
        CODE(codec, service->result);
        CODE(codec, service->granted.present);
        for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
            if (service->granted.present >> unit & 1) {
                CODE(codec, service->granted.of[unit]);
                CODE(codec, service->thresholds[unit]);
            }
        }
        CODE(codec, service->granted_money);
        CODE(codec, service->validity_s);
        CODE(codec, service->switch_us);
        CODE(codec, service->is_final);
        CODE(codec, service->redirects);
    }
}

void ocs_session_load(struct ocs_session *session, struct db *db, struct span id)
{
    memset(session, 0, offsetof(struct ocs_session, loaded));
    if (!db_query(db, "SELECT id, check_at, starved_account, state FROM credit_sessions WHERE name = ?1", DB_BYTES(id)))
        return;
    session->row = db_int(db, 0);
    session->check_us = db_count(db, 1);
    session->was_starved = db_int(db, 2);
    session->loaded.len = 0;
    buffer_append(&session->loaded, db_span(db, 3));

    struct codec codec = {.in.rest = buffer_span(&session->loaded)};
    code_session(&codec, session);
    if (codec.in.failed) {
        db->error = log_fail(
            -EILSEQ,
            "the stored credit session %.*s is damaged, or from a newer release; use the release that wrote it",
            (int)id.len, id.data);
        session->group_count = session->answer_count = 0;
    }
}

/* The indexed columns are written only when they change. A check that comes too early just finds nothing due. */
void ocs_session_store(struct ocs_session *session, struct db *db, struct span id, uint64_t check_us)
{
    bool is_starved = false;

    for (size_t i = 0; i < session->group_count; i++)
        is_starved |= session->groups[i].is_starved;
    struct db_value starved = is_starved ? DB_INT(session->account) : (struct db_value){0};
    session->written.len = 0;
    code_session(&(struct codec){.out = &session->written}, session);
    struct db_value state = DB_BYTES(buffer_span(&session->written));

    if (!session->row)
        db_query(db, "INSERT INTO credit_sessions (name, check_at, starved_account, state) VALUES (?1, ?2, ?3, ?4)",
                 DB_BYTES(id), DB_INT(check_us), starved, state);
    else if (check_us < session->check_us || is_starved != session->was_starved)
        db_query(db, "UPDATE credit_sessions SET check_at = ?2, starved_account = ?3, state = ?4 WHERE id = ?1",
                 DB_INT(session->row), DB_INT(check_us), starved, state);
    else
        db_query(db, "UPDATE credit_sessions SET state = ?2 WHERE id = ?1", DB_INT(session->row), state);
}

void ocs_session_free(struct ocs_session *session)
{
    buffer_free(&session->loaded);
    buffer_free(&session->newest);
    buffer_free(&session->written);
}

void ocs_session_keep_answer(struct ocs_session *session, uint32_t number, struct credit_answer *answer)
{
    session->newest.len = 0;
    code_answer(&(struct codec){.out = &session->newest}, answer);
    memmove(session->answers + 1, session->answers, (ANSWERS_KEPT - 1) * sizeof *session->answers);
    session->answers[0] = (struct stored_answer){number, buffer_span(&session->newest)};
    session->answer_count = min_size(session->answer_count + 1, ANSWERS_KEPT);
}

bool ocs_session_recall_answer(const struct ocs_session *session, uint32_t number, struct credit_answer *answer)
{
    for (size_t i = 0; i < session->answer_count; i++) {
        if (session->answers[i].number == number) {
            code_answer(&(struct codec){.in.rest = session->answers[i].bytes}, answer);
            return true;
        }
    }
    return false;
}
