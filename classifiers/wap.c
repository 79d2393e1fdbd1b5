#include "classifiers/wap.h"

#include <errno.h>

#include "classifiers/mms.h"
#include "classifiers/wsp_pdu.h"
#include "common/clock.h"

#define HEAD_MAX (2 * (size_t)URL_MAX)
/* The same request under the same id is a retransmission within this time, and a new request after it. */
#define REPEAT_WINDOW_US MINUTE_US

static struct wap_transaction *nth_newest(struct wap *wap, unsigned age)
{
    return &wap->transactions[(wap->next + 2u * WAP_OPEN_MAX - 1 - age) % WAP_OPEN_MAX];
}

static struct wap_transaction *find(struct wap *wap, uint16_t tid)
{
    for (unsigned age = 0; age < WAP_OPEN_MAX; age++)
        if (nth_newest(wap, age)->open && nth_newest(wap, age)->tid == tid)
            return nth_newest(wap, age);
    return NULL;
}

static void release(struct session *session, struct wap_transaction *transaction)
{
    gather_clear(&transaction->head[TO_SERVER], &session->classifier->buffers);
    gather_clear(&transaction->head[TO_CLIENT], &session->classifier->buffers);
}

static struct wap_transaction *begin(struct session *session, uint16_t tid)
{
    struct wap *wap = session->state;
    struct wap_transaction *transaction = &wap->transactions[wap->next];

    release(session, transaction);
    *transaction =
        (struct wap_transaction){.tid = tid, .number = wap->started ? session_begin(session) : 0, .open = true};
    wap->started = true;
    wap->next = (uint8_t)((wap->next + 1) % WAP_OPEN_MAX);
    if (wap->transactions[wap->next].open)
        session_retire_before(session, wap->transactions[wap->next].number);
    return transaction;
}

static bool is_new_request(const struct session *session, const struct wap_transaction *transaction,
                           const struct wap_segment *segment)
{
    if (segment->toward != TO_SERVER)
        return false;
    if (!transaction || session->clock_us - transaction->last_us > REPEAT_WINDOW_US)
        return true;
    return !segment->number && transaction->seen[TO_SERVER][0] & 1 &&
           transaction->first_hash != hash_bytes(0, segment->data);
}

/* False when it needs more of the PDU. */
static bool read_head(struct session *session, const struct wap_transaction *transaction, enum toward toward,
                      struct span head)
{
    struct label *label = session_label(session, transaction->number);
    struct wsp_pdu pdu;
    int error = wsp_parse(head, &pdu);

    if (!label)
        return true;
    if (toward == TO_SERVER && pdu.method) {
        label_set_url(label, &session->classifier->names, span_of(pdu.method), pdu.uri);
        session_conclude(session, transaction->number, CARRIER_NONE);
    } else if (toward == TO_CLIENT && pdu.status >= 100) {
        label->status = pdu.status;
    }
    if (!error && pdu.carries_mms)
        error = mms_read(session, transaction->number, toward, pdu.body, transaction->request_len);
    return error != -EAGAIN;
}

static void add_to_head(struct session *session, struct wap_transaction *transaction, const struct wap_segment *segment)
{
    struct heap *buffers = &session->classifier->buffers;
    enum toward toward = segment->toward;
    struct gather *head = &transaction->head[toward];

    if (transaction->head_is_read[toward] || segment->number != transaction->next_segment[toward])
        return;
    transaction->next_segment[toward]++;
    bool kept = gather_add(head, buffers, segment->data, HEAD_MAX);
    if (read_head(session, transaction, toward, gather_span(head, buffers)) || !kept) {
        transaction->head_is_read[toward] = true;
        gather_clear(head, buffers);
    }
}

void wap_read_segment(struct session *session, const struct wap_segment *segment)
{
    struct wap_transaction *transaction = find(session->state, segment->tid);

    if (is_new_request(session, transaction, segment))
        transaction = begin(session, segment->tid);
    if (!transaction) {
        wap_route_to_newest(session, segment);
        return;
    }
    session_route(session, segment->toward, transaction->number, segment->from);
    transaction->last_us = session->clock_us;

    uint64_t *seen = &transaction->seen[segment->toward][segment->number / 64];
    uint64_t bit = (uint64_t)1 << segment->number % 64;
    if (*seen & bit)
        session_mark_repeat(session);
    else if (segment->toward == TO_SERVER)
        transaction->request_len += (uint32_t)segment->data.len;
    *seen |= bit;
    if (segment->toward == TO_SERVER && !segment->number)
        transaction->first_hash = hash_bytes(0, segment->data);
    add_to_head(session, transaction, segment);
}

void wap_route(struct session *session, const struct wap_segment *segment)
{
    const struct wap_transaction *transaction = find(session->state, segment->tid);

    if (transaction)
        session_route(session, segment->toward, transaction->number, segment->from);
    else
        wap_route_to_newest(session, segment);
}

void wap_route_to_newest(struct session *session, const struct wap_segment *segment)
{
    session_route(session, segment->toward, nth_newest(session->state, 0)->number, segment->from);
}

void wap_close(struct session *session)
{
    struct wap *wap = session->state;

    for (size_t i = 0; i < WAP_OPEN_MAX; i++)
        release(session, &wap->transactions[i]);
}
