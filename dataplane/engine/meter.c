/* Usage into records. */
#include "common/clock.h"
#include "common/url.h"
#include "dataplane/engine/state.h"

/* How long an interim record waits for a verdict, so that early bytes can go to the final service. */
#define VERDICT_WAIT_US MINUTE_US
#define VERDICT_WAIT_BYTES (512 * KIB)
/* Under a time tariff, a silence up to this long counts as use. */
#define BRIDGED_SECONDS 10
#define KEY_SECONDS 0x7365636f6e6473

struct meter *meter_newest(const struct engine *engine, struct flow *flow)
{
    struct meter *meter = &flow->first;
    while (meter->next)
        meter = meter_next(engine, meter);
    return meter;
}

static uint64_t next_cut(const struct engine *engine)
{
    uint64_t period_us = engine->limits->aggregate;
    return period_us ? (engine->clock_us / period_us + 1) * period_us : engine->clock_us + engine->limits->interim_time;
}

void meter_add_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t seconds)
{
    meter->label.seconds +=
        (uint32_t)(flow->state & FLOW_GATED ? gate_take_seconds(engine, flow, meter, seconds) : seconds);
}

/* Each second counts once for a subscriber and service, however many flows are active in it. */
void meter_count_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t span_us)
{
    const struct service *service = service_at(meter->service);
    const struct module *module = modules[meter->label.module];
    struct memo *memo = &engine->classifier.memo;

    if (!service || service->mode != MODE_TIME || (module && module->keeps_time))
        return;
    uint64_t key = hash_add(hash_add(hash_secret() + KEY_SECONDS, verdict_person(engine, flow)), meter->service);
    uint64_t longest_us = (uint64_t)(meter->packets[UP] + meter->packets[DOWN] - 1) * BRIDGED_SECONDS * SECOND_US;
    uint64_t start = (flow->last_us - min_u64(min_u64(span_us, longest_us), flow->last_us)) / SECOND_US;
    uint64_t end = flow->last_us / SECOND_US + 1;
    uint64_t counted_until = memo_get(memo, key, engine->clock_us);

    if (counted_until >= end)
        return;
    meter_add_seconds(engine, flow, meter,
                      end - (counted_until && counted_until + BRIDGED_SECONDS > start ? counted_until : start));
    memo_put(memo, key, end, engine->clock_us + HOUR_US);
}

void meter_cut_if_due(struct engine *engine, struct flow *flow, struct meter *meter)
{
    if (meter->cut_at_us && engine->clock_us >= meter->cut_at_us + (meter->service ? 0 : VERDICT_WAIT_US))
        meter_write(engine, flow, meter, CAUSE_TIME);
}

void meter_count_slowly(struct engine *engine, struct flow *flow, struct meter *meter, const struct charge *charge)
{
    meter_cut_if_due(engine, flow, meter);
    if (!meter->cut_at_us) {
        meter->cut_at_us = next_cut(engine);
        meter->start_us = meter->end_us = charge->time_us;
    }
    meter->start_us = min_u64(meter->start_us, charge->time_us);
    meter->retransmitted[charge->direction] += charge->retransmitted;
    meter->label.flags |= charge->flags;
    meter_add(meter, charge);
    if (flow->state & FLOW_TIMED)
        meter_count_seconds(engine, flow, meter, 0);
    if (meter->bytes[UP] + meter->bytes[DOWN] >= engine->interim_volume + (meter->service ? 0 : VERDICT_WAIT_BYTES))
        meter_write(engine, flow, meter, CAUSE_VOLUME);
}

bool meter_has_event(const struct meter *meter)
{
    const struct service *service = service_at(meter->service);

    if (service && service->counts_requests)
        return !(meter->label.flags & LABEL_COUNTED) && meter->label.status / 100 == 2;
    return meter->label.flags & LABEL_EVENT;
}

static void fill_usage(struct record *record, const struct meter *meter)
{
    for (size_t direction = UP; direction <= DOWN; direction++) {
        record->bytes[direction] = meter->bytes[direction];
        record->packets[direction] = meter->packets[direction];
        record->retransmitted_bytes[direction] = meter->retransmitted[direction];
    }
    record->start_us = meter->start_us;
    record->end_us = meter->end_us;
    record->seconds = meter->label.seconds;
    record->events = meter_has_event(meter);
    record->flags = meter->label.flags & (FLAG_CALL_MEDIA - 1);
    record->settled = meter->label.flags & LABEL_ONLINE;
    record->is_uncharged = meter->label.flags & LABEL_UNCHARGED;
}

static void fill_flow(struct record *record, const struct engine *engine, const struct flow *flow)
{
    record->subscriber_ip = flow->addresses[UP];
    record->server_ip = flow->addresses[DOWN];
    record->subscriber_port = flow->ports[UP];
    record->server_port = flow->ports[DOWN];
    record->transport = flow->transport;
    record->has_subscriber_ip = true;
    record->has_flow = !(flow->kind & KIND_EXCESS);
    record->flags |= record->has_flow ? 0 : FLAG_LIMITED;
    record->has_ports = flow->kind & KIND_PORTS;
    record->has_bearer = flow->binding;
    if (flow->binding)
        record->bearer = subscribers_at(&engine->subscribers, flow->binding)->bearer;
}

void meter_describe(const struct engine *engine, const struct flow *flow, const struct meter *meter,
                    struct record *record)
{
    record->id[0] = meter->start_us;
    record->service = service_at(meter->service);
    record->numbers.service = meter->service;
    fill_usage(record, meter);
    fill_flow(record, engine, flow);
    if (flow->kind & KIND_MEDIA)
        media_mark(engine, flow, record);
}

uint64_t meter_next_id(struct flow *flow)
{
    return hash_mix(flow->id_seed += HASH_GOLDEN);
}

/* Leaves the scheme, the host and any port. */
static void shorten_url(struct record *record)
{
    struct span url = record_url(record);
    struct span authority = url_authority(url);
    uint8_t *out = record->text + record->method_len + record->host_len;
    size_t scheme_len = authority.len ? (size_t)(authority.data - url.data) : 0;

    while (span_find(authority, '@') < authority.len)
        span_cut(&authority, '@');
    if (authority.len)
        memmove(out + scheme_len, authority.data, authority.len);
    record->url_len = (uint16_t)(authority.len ? scheme_len + authority.len : 0);
}

void meter_describe_names(const struct engine *engine, const struct meter *meter, struct record *record)
{
    const struct label *label = &meter->label;

    memcpy(record->text, heap_at(&engine->classifier.names, label->text), label_text_len(label));
    record->numbers.module = label->module;
    record->numbers.app = label->app;
    record->module = module_name(label->module, record->transport);
    record->app = app_name(label->app);
    record->status = label->status;
    record->mms = label->mms;
    record->method_len = label->method_len;
    record->host_len = label->host_len;
    record->url_len = label->url_len;
    if (UNLIKELY(engine->limits->shortens_urls))
        shorten_url(record);
}

uint16_t meter_guess_service(struct engine *engine, const struct flow *flow, struct meter *meter)
{
    unsigned client = flow_turn(flow, TO_SERVER);

    if (!meter->label.app) {
        struct app app = app_of_endpoints(engine->classifier.apps, flow->transport, &flow->addresses[client],
                                          flow->ports[client], &flow->addresses[!client], flow->ports[!client]);
        meter->label.app = app.id;
        meter->label.category = app.category;
    }
    return verdict_match(engine, flow, meter);
}

static void write_record(struct engine *engine, struct flow *flow, struct meter *meter, enum cause cause)
{
    bool aggregates = engine->limits->aggregate && !engine->options.witness;
    struct record part;

    if (aggregates && engine->aggregates.pool.used == engine->aggregates.pool.capacity)
        aggregates_write(engine, UINT64_MAX);
    struct record *record =
        aggregates ? &part : ring_reserve_wait(engine->records, sizeof *record + label_text_len(&meter->label));
    record->id[1] = meter_next_id(flow);
    record->cause = (uint8_t)cause;
    meter_describe(engine, flow, meter, record);
    vault_begin_emptying(engine->vault, &meter->cut_at_us, aggregates);
    if (aggregates) {
        aggregates_add(engine, record, meter->cut_at_us ? meter->cut_at_us : 1);
        return;
    }
    meter_describe_names(engine, meter, record);
    vault_commit(engine->vault, engine->records);
    if (engine->options.witness) {
        struct facts facts = verdict_facts(engine, flow, meter);

        engine->options.witness(engine->options.context, record, &facts);
    }
}

void meter_write(struct engine *engine, struct flow *flow, struct meter *meter, enum cause cause)
{
    struct label *label = &meter->label;

    bool is_provisional = !meter->service;

    /* Seconds can come from a packet that was then refused. */
    if (!meter->cut_at_us && !label->seconds)
        return;
    if (is_provisional)
        verdict_assign(engine, flow, meter, meter_guess_service(engine, flow, meter));
    if (flow->state & FLOW_GATED && meter_has_event(meter))
        gate_take_event(engine, flow, meter);
    write_record(engine, flow, meter, cause);
    if (is_provisional)
        meter->service = label->quota = 0;
    memset(meter->bytes, 0, sizeof meter->bytes);
    memset(meter->packets, 0, sizeof meter->packets);
    memset(meter->retransmitted, 0, sizeof meter->retransmitted);
    meter->cut_at_us = label->seconds = 0;
    vault_end_emptying(engine->vault);
    label->flags &= (uint16_t)~LABEL_EVENT;
    if (label->status / 100 == 2)
        label->flags |= LABEL_COUNTED;
}

void meter_end(struct engine *engine, struct flow *flow, struct meter *meter, enum cause cause)
{
    meter_write(engine, flow, meter, cause);
    gate_leave(engine, flow, meter);
    label_clear_text(&meter->label, &engine->classifier.names);
}

void meter_retire(struct engine *engine, struct flow *flow, enum cause cause)
{
    struct heap *names = &engine->classifier.names;
    uint32_t next = flow->first.next;

    meter_end(engine, flow, &flow->first, cause);
    engine->vault->moving_block = next;
    vault_keep_order();
    engine->vault->moving_flow = flow_number(engine, flow);
    vault_keep_order();
    flow->first = *meter_at(engine, flow, next);
    vault_keep_order();
    engine->vault->moving_flow = 0;
    vault_keep_order();
    heap_give(names, next, sizeof(struct meter));
    for (size_t direction = UP; direction <= DOWN; direction++)
        if (flow->target[direction] == next)
            flow->target[direction] = 0;
}
