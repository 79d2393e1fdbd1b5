#include "sig/ss7/tcap.h"

#include "common/hash.h"

#define INVOKE_ID 1
#define DIALOGUE_SYNTAX SPAN("\x00\x11\x86\x05\x01\x01\x01")
#define ACCEPTED SPAN("\xa2\x03\x02\x01\x00\xa3\x05\xa1\x03\x02\x01\x00")
#define VERSION_1 SPAN("\x07\x80")

enum tag {
    TAG_ORIGIN_ID = 0x48,
    TAG_DESTINATION_ID = 0x49,
    TAG_ABORT_CAUSE = 0x4a,
    TAG_REQUEST = 0x60,
    TAG_RESPONSE = 0x61,
    TAG_BEGIN = 0x62,
    TAG_END = 0x64,
    TAG_USER_ABORT = 0x64,
    TAG_CONTINUE = 0x65,
    TAG_ABORT = 0x67,
    TAG_DIALOGUE = 0x6b,
    TAG_COMPONENTS = 0x6c,
    TAG_RESULT = 0xa2,
    TAG_ERROR = 0xa3,
    TAG_REJECT = 0xa4,
};

enum abort_cause {
    ABORT_UNKNOWN_TYPE,
    ABORT_UNKNOWN_ID,
    ABORT_BADLY_FORMATTED,
};

void tcap_init(struct tcap *tcap, bool (*send)(const struct unitdata *message), struct timers *timers,
               uint64_t timeout_us, uint32_t capacity)
{
    *tcap = (struct tcap){send, timers, timeout_us, .last_id = (uint32_t)hash_random()};
    pool_init(&tcap->open, capacity, sizeof(struct tcap_dialogue *));
    hash_index_init(&tcap->index, 0);
}

void tcap_free(struct tcap *tcap)
{
    pool_free(&tcap->open);
    hash_index_free(&tcap->index);
}

/* Around the request, response or abort that was written since `start`. */
static void wrap_dialogue(struct ber_writer *out, size_t start, uint8_t tag)
{
    struct ber_writer unit = {0};

    ber_put(&unit, tag, span_after(ber_written(out), start));
    out->len = start;
    ber_put(out, BER_OID, DIALOGUE_SYNTAX);
    ber_put(out, BER_CONTEXT_GROUP, ber_written(&unit));
    ber_wrap(out, start, BER_EXTERNAL);
    ber_wrap(out, start, TAG_DIALOGUE);
}

static void put_context(struct ber_writer *out, struct span context)
{
    ber_put(out, BER_CONTEXT, VERSION_1);
    size_t start = out->len;
    ber_put(out, BER_OID, context);
    ber_wrap(out, start, BER_CONTEXT_GROUP | 1);
}

/* A message with `rest` after its destination id. */
static void send_to(struct tcap *tcap, const struct sccp_party *party, struct span id, uint8_t tag, struct span rest)
{
    struct unitdata message = {.party = *party};

    ber_put(&message.data, TAG_DESTINATION_ID, id);
    ber_put_raw(&message.data, rest);
    ber_wrap(&message.data, 0, tag);
    if (id.len && id.len <= 4 && !message.data.failed)
        tcap->send(&message);
}

static void send_abort(struct tcap *tcap, const struct sccp_party *party, struct span id, enum abort_cause cause)
{
    send_to(tcap, party, id, TAG_ABORT, (struct span){(uint8_t[]){TAG_ABORT_CAUSE, 1, (uint8_t)cause}, 3});
}

/* Whoever still has the peer's id owes it a last word. */
static void close_dialogue(struct tcap_dialogue *dialogue, uint8_t tag, struct span rest)
{
    struct tcap *tcap = dialogue->tcap;

    send_to(tcap, &dialogue->party, (struct span){dialogue->peer_id, dialogue->peer_id_len}, tag, rest);
    timer_stop(tcap->timers, &dialogue->timer);
    if (dialogue->slot) {
        hash_index_remove(&tcap->index, dialogue->id, dialogue->slot);
        pool_give(&tcap->open, dialogue->slot);
    }
    dialogue->tcap = NULL;
}

void tcap_abandon(struct tcap_dialogue *dialogue)
{
    struct ber_writer reason = {0};

    ber_put_small(&reason, BER_CONTEXT, 0);
    wrap_dialogue(&reason, 0, TAG_USER_ABORT);
    if (dialogue->tcap)
        close_dialogue(dialogue, TAG_ABORT, ber_written(&reason));
}

static void on_timeout(struct timer *timer)
{
    struct tcap_dialogue *dialogue = CONTAINER_OF(timer, struct tcap_dialogue, timer);

    tcap_abandon(dialogue);
    dialogue->done(dialogue,
                   &(struct tcap_outcome){.ending = dialogue->is_unreachable ? TCAP_UNREACHABLE : TCAP_TIMED_OUT});
}

static void enter(struct tcap *tcap, struct tcap_dialogue *dialogue, const struct sccp_party *party)
{
    *dialogue = (struct tcap_dialogue){.done = dialogue->done,
                                       .hears = dialogue->hears,
                                       .tcap = tcap,
                                       .timer.expire = on_timeout,
                                       .id = ++tcap->last_id * 2654435761u,
                                       .slot = pool_take(&tcap->open),
                                       .party = *party};
    if (dialogue->slot) {
        *(struct tcap_dialogue **)pool_at(&tcap->open, dialogue->slot) = dialogue;
        hash_index_insert(&tcap->index, dialogue->id, dialogue->slot);
    }
}

static void put_own_id(struct ber_writer *out, const struct tcap_dialogue *dialogue)
{
    ber_put(out, TAG_ORIGIN_ID, (struct span){(uint8_t *)&(uint32_t){htobe32(dialogue->id)}, 4});
}

bool tcap_open(struct tcap *tcap, struct tcap_dialogue *dialogue, const struct sccp_party *party, struct span context,
               struct span components)
{
    struct unitdata message = {.party = *party};
    struct ber_writer *out = &message.data;

    enter(tcap, dialogue, party);
    put_own_id(out, dialogue);
    size_t start = out->len;
    put_context(out, context);
    wrap_dialogue(out, start, TAG_REQUEST);
    ber_put(out, TAG_COMPONENTS, components);
    ber_wrap(out, 0, TAG_BEGIN);
    return dialogue->slot && !out->failed && tcap->send(&message);
}

void tcap_say(struct tcap_dialogue *dialogue, struct span components, bool ends)
{
    struct unitdata message = {.party = dialogue->party};
    struct ber_writer *out = &message.data;

    if (!dialogue->tcap)
        return;
    if (!ends) {
        put_own_id(out, dialogue);
        ber_put(out, TAG_DESTINATION_ID, (struct span){dialogue->peer_id, dialogue->peer_id_len});
    }
    if (dialogue->context_len) {
        size_t start = out->len;
        put_context(out, (struct span){dialogue->context, dialogue->context_len});
        ber_put_raw(out, ACCEPTED);
        wrap_dialogue(out, start, TAG_RESPONSE);
        dialogue->context_len = 0;
    }
    if (components.len)
        ber_put(out, TAG_COMPONENTS, components);
    if (ends) {
        close_dialogue(dialogue, TAG_END, ber_written(out));
        return;
    }
    ber_wrap(out, 0, TAG_CONTINUE);
    dialogue->tcap->send(&message);
}

bool tcap_begin(struct tcap *tcap, struct tcap_dialogue *dialogue, const struct tcap_question *question)
{
    struct ber_writer invoke = {0};

    ber_put_small(&invoke, BER_INTEGER, INVOKE_ID);
    ber_put_small(&invoke, BER_INTEGER, question->opcode);
    ber_put_raw(&invoke, question->argument);
    ber_wrap(&invoke, 0, TCAP_INVOKE);
    bool has_left = tcap_open(tcap, dialogue, &question->party, question->context, ber_written(&invoke));
    dialogue->opcode = question->opcode;
    dialogue->is_unreachable = !has_left;
    timer_start(tcap->timers, &dialogue->timer, tcap->timers->now_us + (has_left ? tcap->timeout_us : 0));
    return has_left;
}

static struct tcap_dialogue *find(const struct tcap *tcap, struct span id)
{
    struct hash_cursor cursor = hash_index_find(id.len == 4 ? load_be32(id.data) : 0);
    uint32_t slot = id.len == 4 ? hash_index_next(&tcap->index, &cursor) : 0;

    return slot ? *(struct tcap_dialogue **)pool_at(&tcap->open, slot) : NULL;
}

static struct span dialogue_unit(struct span parts, uint8_t tag)
{
    return ber_find(ber_find(ber_find(ber_find(parts, TAG_DIALOGUE), BER_EXTERNAL), BER_CONTEXT_GROUP), tag);
}

static struct span context_of(struct span unit)
{
    return ber_find(ber_find(unit, BER_CONTEXT_GROUP | 1), BER_OID);
}

/* "Rejected for good", because "the context is not supported". */
static void refuse_dialogue(struct tcap *tcap, const struct sccp_party *party, struct span parts)
{
    struct span context = context_of(dialogue_unit(parts, TAG_REQUEST));
    struct ber_writer reason = {0};

    if (context.len) {
        put_context(&reason, context);
        ber_put_raw(&reason, SPAN("\xa2\x03\x02\x01\x01\xa3\x05\xa1\x03\x02\x01\x02"));
        wrap_dialogue(&reason, 0, TAG_RESPONSE);
    }
    send_to(tcap, party, ber_find(parts, TAG_ORIGIN_ID), TAG_ABORT, ber_written(&reason));
}

/* False when the component is no answer to our question. */
static bool read_answer(const struct tcap_dialogue *dialogue, struct ber_value component, struct tcap_outcome *outcome)
{
    struct span rest = component.content;
    struct ber_value value;

    if (component.tag == TAG_REJECT) {
        outcome->ending = TCAP_REJECTED;
        return true;
    }
    if ((component.tag != TAG_RESULT && component.tag != TAG_ERROR) || !ber_next(&rest, &value) ||
        ber_integer(value.content) != INVOKE_ID)
        return false;
    if (component.tag == TAG_RESULT)
        rest = ber_find(rest, BER_SEQUENCE);
    if (!ber_next(&rest, &value) || value.tag != BER_INTEGER ||
        (component.tag == TAG_RESULT && ber_integer(value.content) != dialogue->opcode))
        return false;
    *outcome =
        (struct tcap_outcome){component.tag == TAG_RESULT ? TCAP_RESULT : TCAP_ERROR, ber_integer(value.content), rest};
    return true;
}

/* An unrecognized or mistyped operation, an unrecognized invoke id, or an unrecognized component. */
static void put_reject(struct ber_writer *out, struct ber_value component, bool is_mistyped)
{
    struct span id = ber_find(component.content, BER_INTEGER);
    uint8_t kind = id.len == 1 && component.tag >= TCAP_INVOKE && component.tag <= TAG_ERROR ? component.tag & 3 : 0;

    ber_put(out, kind ? BER_INTEGER : BER_NULL, kind ? id : SPAN_NONE);
    ber_put_small(out, BER_CONTEXT | kind, kind == 1 ? 1 + is_mistyped : kind && id.data[0] == INVOKE_ID ? 2 : 0);
    ber_wrap(out, 0, TAG_REJECT);
}

void tcap_reject(struct tcap_dialogue *dialogue, struct ber_value component, bool is_mistyped)
{
    struct ber_writer reject = {0};

    put_reject(&reject, component, is_mistyped);
    if (dialogue->tcap)
        dialogue->tcap->malformed++;
    tcap_say(dialogue, ber_written(&reject), false);
}

static void take_begin(struct tcap *tcap, const struct sccp_party *party, struct span parts)
{
    struct span context = context_of(dialogue_unit(parts, TAG_REQUEST));
    struct span peer_id = ber_find(parts, TAG_ORIGIN_ID);
    bool is_possible = tcap->accept && peer_id.len && peer_id.len <= 4 && tcap->open.used < tcap->open.capacity;
    struct tcap_dialogue *dialogue = is_possible ? tcap->accept(tcap->context, context) : NULL;

    if (!dialogue) {
        tcap->unknown++;
        refuse_dialogue(tcap, party, parts);
        return;
    }
    enter(tcap, dialogue, party);
    span_put(dialogue->peer_id, peer_id);
    dialogue->peer_id_len = peer_id.len;
    span_put(dialogue->context,
             span_head(context, dialogue->context_len = min_size(context.len, sizeof dialogue->context)));
    dialogue->hears(dialogue, ber_find(parts, TAG_COMPONENTS));
}

static void take_turn(struct tcap_dialogue *dialogue, const struct sccp_party *party, uint8_t tag, struct span parts)
{
    struct span components = ber_find(parts, TAG_COMPONENTS);
    struct span peer_id =
        span_head(tag == TAG_CONTINUE ? ber_find(parts, TAG_ORIGIN_ID) : SPAN_NONE, sizeof dialogue->peer_id);
    struct tcap_outcome outcome = {.ending = tag == TAG_ABORT ? TCAP_ABORTED : TCAP_MALFORMED};
    struct ber_writer last_word = {0};
    struct ber_value component;

    dialogue->party = *party;
    span_put(dialogue->peer_id, peer_id);
    dialogue->peer_id_len = peer_id.len;
    if (dialogue->hears) {
        if (tag != TAG_CONTINUE)
            close_dialogue(dialogue, tag, SPAN_NONE);
        dialogue->hears(dialogue, tag == TAG_ABORT ? SPAN_NONE : components);
        return;
    }
    if (tag == TAG_CONTINUE && !components.len)
        return;
    if (tag == TAG_ABORT && (outcome.parameter = context_of(dialogue_unit(parts, TAG_RESPONSE))).len)
        outcome.ending = TCAP_OTHER_CONTEXT;
    if (tag != TAG_ABORT && ber_next(&components, &component) && !read_answer(dialogue, component, &outcome)) {
        put_reject(&last_word, component, false);
        ber_wrap(&last_word, 0, TAG_COMPONENTS);
    }
    dialogue->tcap->malformed += outcome.ending == TCAP_MALFORMED;
    close_dialogue(dialogue, TAG_END, ber_written(&last_word));
    dialogue->done(dialogue, &outcome);
}

void tcap_receive(struct tcap *tcap, const struct unitdata *message)
{
    struct span bytes = ber_written(&message->data);
    uint8_t tag = bytes.len ? bytes.data[0] : 0;
    /* The ids come first, so they can be read even when the rest is cut off. */
    struct span parts = span_after(bytes, bytes.len > 1 && bytes.data[1] > 0x80 ? 2u + (bytes.data[1] & 0x7f) : 2);
    struct span origin_id = ber_find(parts, TAG_ORIGIN_ID);
    struct tcap_dialogue *dialogue = find(tcap, message->is_returned ? origin_id : ber_find(parts, TAG_DESTINATION_ID));
    bool is_known_type = tag == TAG_BEGIN || tag == TAG_END || tag == TAG_CONTINUE || tag == TAG_ABORT;

    if (message->is_returned || !is_known_type || !ber_is_well_formed(bytes)) {
        if (!message->is_returned) {
            tcap->malformed++;
            send_abort(tcap, &message->party, origin_id, is_known_type ? ABORT_BADLY_FORMATTED : ABORT_UNKNOWN_TYPE);
        }
        if (dialogue) {
            dialogue->peer_id_len = 0;
            close_dialogue(dialogue, TAG_ABORT, SPAN_NONE);
            if (dialogue->hears)
                dialogue->hears(dialogue, SPAN_NONE);
            else
                dialogue->done(dialogue, &(struct tcap_outcome){.ending = message->is_returned ? TCAP_UNREACHABLE
                                                                                               : TCAP_MALFORMED});
        }
    } else if (tag == TAG_BEGIN) {
        take_begin(tcap, &message->party, parts);
    } else if (dialogue) {
        take_turn(dialogue, &message->party, tag, parts);
    } else {
        tcap->unknown++;
        send_abort(tcap, &message->party, origin_id, ABORT_UNKNOWN_ID);
    }
}
