/* Asks the rules for a transaction's service. */
#include "classifiers/dns.h"
#include "common/clock.h"
#include "dataplane/engine/state.h"

/* Handsets keep using an address well past a short TTL. */
#define RESOLVED_SHORTEST_US HOUR_US
#define RESOLVED_LONGEST_US DAY_US
#define KEY_RESOLVED 0x646e73
/* No host is written so, since hosts are in lower case. */
#define ANY_NAME SPAN("ANY")

uint64_t verdict_person(const struct engine *engine, const struct flow *flow)
{
    return flow->binding ? subscribers_at(&engine->subscribers, flow->binding)->person
                         : address_hash(0, &flow->addresses[UP]);
}

struct facts verdict_facts(const struct engine *engine, const struct flow *flow, const struct meter *meter)
{
    const struct label *label = &meter->label;
    struct label_text text = label_read(label, &engine->classifier.names);

    return (struct facts){
        .module = rules_module_number(label->module, flow->transport),
        .app = {label->app, label->category},
        .host = text.host,
        .url = text.url[0],
        .server = &flow->addresses[DOWN],
        .port = label->control_port ? label->control_port : flow->ports[DOWN],
        .resolved = label->flags & LABEL_RESOLVED,
        .bearer = flow->binding ? &subscribers_at(&engine->subscribers, flow->binding)->bearer : NULL,
    };
}

static uint64_t resolved_key(struct span host, const struct address *address)
{
    return hash_bytes(address_hash(hash_secret() + KEY_RESOLVED, address), host);
}

static void learn_name(void *context, struct span name, const struct address *address, uint32_t ttl_s)
{
    struct engine *engine = context;
    uint64_t lifetime_us = min_u64(max_u64(ttl_s * SECOND_US, RESOLVED_SHORTEST_US), RESOLVED_LONGEST_US);

    if (!rules_pin_by_dns(engine->rules, name))
        return;
    memo_put(&engine->classifier.memo, resolved_key(name, address), 1, engine->clock_us + lifetime_us);
    memo_put(&engine->classifier.memo, resolved_key(ANY_NAME, address), 1, engine->clock_us + lifetime_us);
}

bool verdict_may_need_no_volume(const struct engine *engine, const struct flow *flow, const struct meter *meter)
{
    struct facts facts = verdict_facts(engine, flow, meter);

    facts.resolved = engine->rules->trusted_resolvers.count &&
                     memo_get(&engine->classifier.memo, resolved_key(ANY_NAME, facts.server), engine->clock_us);
    return rules_may_need_no_volume(engine->rules, &facts);
}

void verdict_learn_names(struct engine *engine, const struct packet *packet)
{
    if (prefix_list_contains(&engine->rules->trusted_resolvers, &packet->addresses[0]))
        dns_each_address(packet_payload(packet), learn_name, engine);
}

uint16_t verdict_match(struct engine *engine, const struct flow *flow, struct meter *meter)
{
    struct label *label = &meter->label;
    bool mismatch = false;

    if (!engine->rules->count)
        return SERVICE_NONE;
    struct facts facts = verdict_facts(engine, flow, meter);
    if (engine->rules->trusted_resolvers.count &&
        memo_get(&engine->classifier.memo, resolved_key(facts.host, facts.server), engine->clock_us)) {
        label->flags |= LABEL_RESOLVED;
        facts.resolved = true;
    }
    uint16_t service = rules_match(engine->rules, &facts, engine->scratch, &mismatch);
    label->flags = (uint16_t)((label->flags & ~FLAG_PIN_MISMATCH) | (mismatch ? FLAG_PIN_MISMATCH : 0));
    return service;
}

void verdict_assign(struct engine *engine, struct flow *flow, struct meter *meter, uint16_t service)
{
    if (flow->state & FLOW_GATED && service != meter->service)
        gate_change_service(engine, flow, meter, service);
    meter->service = service;
    if (service_at(service) && service_at(service)->mode == MODE_TIME)
        flow->state |= FLOW_TIMED;
}

void verdict_settle(struct engine *engine, struct flow *flow, struct meter *meter)
{
    /* The host may have changed since the last verdict. */
    meter->label.flags &= (uint16_t)~LABEL_RESOLVED;
    verdict_assign(engine, flow, meter, verdict_match(engine, flow, meter));
    if (flow->state & FLOW_TIMED && meter->cut_at_us)
        meter_count_seconds(engine, flow, meter, meter->end_us - meter->start_us);
}

void verdict_review(struct engine *engine, struct flow *flow)
{
    for (struct meter *meter = &flow->first; meter; meter = meter_next(engine, meter)) {
        if (!meter->service)
            continue;
        struct meter trial = *meter;
        uint16_t service = verdict_match(engine, flow, &trial);
        if (service == meter->service)
            continue;
        meter_write(engine, flow, meter, CAUSE_SERVICE_CHANGE);
        verdict_assign(engine, flow, meter, verdict_match(engine, flow, meter));
    }
}
