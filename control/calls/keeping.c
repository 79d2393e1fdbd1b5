/* Calls in DIR/calls.sqlite, so that those which were up at a crash can be settled after it. */
#include <errno.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/codec.h"
#include "common/json.h"
#include "common/log.h"
#include "control/calls/calls.h"
#include "control/camel/camel.h"

#define FORMAT_VERSION 1
/* How often it notes that the calls are still up. */
#define ALIVE_EVERY_US (250 * MILLISECOND_US)
#define BYTES_MAX (256 * KIB)

static void code_buffer(struct codec *codec, struct buffer *bytes)
{
    size_t len = codec_number(codec, bytes->len, BYTES_MAX);

    if (codec->out)
        buffer_append(codec->out, buffer_span(bytes));
    else
        buffer_append(bytes, reader_take(&codec->in, len));
}

static void code_record(struct codec *codec, struct call_record *record)
{
    struct call_details *details = &record->details;

    CODE(codec, record->id[0]);
    CODE(codec, record->id[1]);
    CODE(codec, record->start_us);
    CODE(codec, record->end_us);
    CODE(codec, details->is_terminating);
    CODE_TEXT(codec, details->caller);
    CODE_TEXT(codec, details->callee);
    CODE_TEXT(codec, details->routing_number);
    CODE_TEXT(codec, details->icid);
    CODE_TEXT(codec, details->location.plmn);
    CODE_TEXT(codec, details->location.cell);
    CODE_TEXT(codec, details->location.msc);
    CODE_TEXT(codec, details->location.vlr);
    codec_bytes(codec, details->location.packed, sizeof details->location.packed);
    CODE_TEXT(codec, record->msisdn);
    CODE_TEXT(codec, record->imsi);
    CODE_TEXT(codec, record->roaming_number);
    CODE(codec, record->rating_group);
    CODE_UP_TO(codec, record->payment, PAYMENT_POSTPAID);
    CODE_UP_TO(codec, record->mode, MODE_EXTERNAL);
    CODE(codec, record->flags);
    CODE(codec, record->is_roaming);
}

static void code_credit(struct codec *codec, struct ro_session *credit)
{
    CODE_UP_TO(codec, credit->state, RO_DONE);
    CODE_UP_TO(codec, credit->failure_handling, FAILURE_RETRY);
    CODE(codec, credit->has_ended);
    CODE(codec, credit->has_settled);
    CODE(codec, credit->has_switch);
    CODE(codec, credit->has_failed);
    CODE(codec, credit->awaits_verdict);
    CODE(codec, credit->switch_us);
    CODE(codec, credit->number);
    CODE(codec, credit->server);
    CODE(codec, credit->answered_us);
    CODE(codec, credit->reported);
    CODE(codec, credit->in_flight);
    CODE(codec, credit->covered);
    CODE(codec, credit->duration);
}

static void code_tariff(struct codec *codec, struct call_tariff *tariff)
{
    CODE(codec, tariff->first_price);
    CODE(codec, tariff->price);
    CODE(codec, tariff->first);
    CODE(codec, tariff->step);
    CODE(codec, tariff->per);
}

static void code_leg(struct codec *codec, struct camel_leg *leg)
{
    CODE(codec, leg->reported_cost);
    CODE(codec, leg->prices.earlier[0]);
    CODE(codec, leg->prices.earlier[1]);
    CODE_UP_TO(codec, leg->prices.count, STRETCHES_MAX);
    for (struct stretch *stretch = leg->prices.items; stretch < leg->prices.items + leg->prices.count; stretch++) {
        CODE(codec, stretch->start);
        code_tariff(codec, &stretch->visited);
        code_tariff(codec, &stretch->total);
    }
}

static void code_call(struct codec *codec, struct call *call, struct call_remains *remains)
{
    CODE(codec, call->is_online);
    CODE(codec, call->is_recorded);
    CODE(codec, call->awaits_credit);
    code_record(codec, &call->record);
    code_credit(codec, &call->credit);
    CODE_TEXT(codec, remains->network);
    CODE_TEXT(codec, remains->partner);
    CODE_TEXT(codec, remains->cause);
    code_buffer(codec, &remains->access);
    code_buffer(codec, &remains->farewell);
    if (!codec_number(codec, call->camel != NULL, true))
        return;
    if (!call->camel)
        (call->camel = memory_alloc(sizeof *call->camel))->call = call;
    code_leg(codec, call->camel);
}

void call_remains_free(struct call_remains *remains)
{
    if (!remains)
        return;
    buffer_free(&remains->access);
    buffer_free(&remains->farewell);
    free(remains);
}

void keeping_note(struct call *call)
{
    if (!call->is_changed)
        letters_add(&call->calls->changed, (union letter){call});
    call->is_changed = true;
}

/* For a call that has not come from the store, what it would leave if it ended now. */
static void gather_remains(const struct call *call, struct call_remains *remains)
{
    const struct call_record *record = &call->record;
    json_t *access = record->carriage ? carriage_to_json(record->carriage) : NULL;

    span_to_string(span_of(record->network), remains->network, sizeof remains->network);
    span_to_string(span_of(record->partner), remains->partner, sizeof remains->partner);
    span_to_string(span_of(record->cause), remains->cause, sizeof remains->cause);
    remains->access.len = remains->farewell.len = 0;
    if (access)
        json_append(access, &remains->access);
    json_decref(access);
    if (call->sip && call->stage == STAGE_TALKING)
        sip_call_write_farewell(call->sip, &remains->farewell);
}

static void keep(struct calls *calls, struct call *call)
{
    uint32_t number = pool_number(&calls->pool, call);
    struct buffer *bytes = &calls->scratch;
    struct codec codec = {.out = bytes};
    bool is_needed =
        call->stage != STAGE_FREE && (call->awaits_credit || (call->record.start_us && !call->is_recorded));

    bytes->len = 0;
    if (is_needed) {
        if (!call->remains)
            gather_remains(call, &calls->remains);
        codec_number(&codec, FORMAT_VERSION, FORMAT_VERSION);
        CODE(&codec, number);
        code_call(&codec, call, call->remains ? call->remains : &calls->remains);
    }
    store_put(&calls->store, STORE_CALL, number, buffer_span(bytes));
    call->is_changed = false;
}

int keeping_commit(struct calls *calls)
{
    uint64_t now_us = calls->options.loop->timers.now_us;
    uint64_t alive = htole64(now_us);

    for (size_t i = 0; i < calls->changed.count; i++)
        keep(calls, calls->changed.items[i].pointer);
    calls->changed.count = 0;
    if (calls->pool.used && now_us - calls->alive_us >= ALIVE_EVERY_US) {
        store_put(&calls->store, STORE_ALIVE, 0, (struct span){(uint8_t *)&alive, sizeof alive});
        calls->alive_us = now_us;
    }
    return store_commit(&calls->store);
}

static int load_alive(void *context, struct span value)
{
    uint64_t alive = 0;

    span_put(&alive, span_head(value, sizeof alive));
    ((struct calls *)context)->alive_us = le64toh(alive);
    return 0;
}

/* It gets its old number, which is part of its Session-Id. */
static int load_call(void *context, struct span value)
{
    struct calls *calls = context;
    struct codec codec = {.in.rest = value};

    codec_number(&codec, 0, FORMAT_VERSION);
    uint32_t number = (uint32_t)codec_number(&codec, 0, calls->pool.capacity);
    while (!codec.in.failed && calls->pool.highest < number)
        pool_take(&calls->pool);
    struct call *call = pool_at(&calls->pool, codec.in.failed ? 0 : number);
    *call =
        (struct call){calls, STAGE_OVER, .credit.port = &calls->port, .remains = memory_alloc(sizeof *call->remains)};
    code_call(&codec, call, call->remains);
    if (codec.in.failed || !number)
        return log_fail(-EILSEQ, "a stored call is damaged, from a newer release, or one too many for calls.max; raise "
                                 "that, or use the release that wrote it");
    return 0;
}

/* A call that was up is taken to have ended when control last knew that it had not. */
static void settle(struct calls *calls, struct call *call)
{
    struct call_record *record = &call->record;
    const struct call_remains *remains = call->remains;

    record->network = remains->network[0] ? remains->network : NULL;
    record->partner = remains->partner[0] ? remains->partner : NULL;
    record->cause = remains->cause[0] ? remains->cause : "crash";
    record->access = buffer_span(&remains->access);
    if (!record->end_us)
        record->end_us = max_u64(calls->alive_us, record->start_us);
    uint64_t lasted_us = record->start_us ? record->end_us - record->start_us : 0;
    record->seconds = remains->cause[0] ? (lasted_us + SECOND_US - 1) / SECOND_US : lasted_us / SECOND_US;
    b2bua_say_farewell(calls->b2bua, buffer_span(&remains->farewell));
    keeping_note(call);
    if (!call->is_online)
        call_write_record(call);
    if (call->awaits_credit)
        ro_resume(&call->credit, record->seconds);
    else
        call_free_if_done(call);
}

int keeping_open(struct calls *calls)
{
    int error = store_open(&calls->store, calls->options.state_dir, "calls.sqlite", false);

    if (error || (error = store_load(&calls->store, STORE_ALIVE, load_alive, calls)) ||
        (error = store_load(&calls->store, STORE_CALL, load_call, calls)))
        return error;
    calls->options.loop->timers.now_us = clock_now_us();
    for (uint32_t number = 1; number <= calls->pool.highest; number++) {
        struct call *call = pool_at(&calls->pool, number);

        if (call->stage == STAGE_FREE)
            pool_give(&calls->pool, number);
        else
            settle(calls, call);
    }
    return 0;
}

void keeping_close(struct calls *calls)
{
    store_close(&calls->store);
    buffer_free(&calls->scratch);
    buffer_free(&calls->remains.access);
    buffer_free(&calls->remains.farewell);
    free(calls->changed.items);
}
