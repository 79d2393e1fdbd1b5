/*
 * Credit control on the packet path. A packet is inspected first, so that it is judged by the service it reveals, and
 * then counts whole toward one transaction. Bytes from before a verdict are only set aside, and become usage of the
 * final service. So what is reported, recorded and forwarded is the same.
 */
#include "dataplane/engine/state.h"

/* With no subscriber to keep an allowance for, each flow has this much to show that it is free. */
#define UNKNOWN_GRACE_BYTES (16 * KIB)

/* label.quota is 0 until it is chosen, then one of the slot's quotas, from 1, or one of these. */
enum {
    ON_GRACE = SLOT_QUOTAS + 1,
    UNMETERED,
    SHUT,
};

static struct credit_slot *slot_of(const struct engine *engine, uint32_t binding)
{
    return credit_slot_at(engine->options.credit, engine->credit_slots[binding]);
}

static bool is_quota(uint8_t quota)
{
    return quota && quota <= SLOT_QUOTAS;
}

static struct claim claim_of(struct engine *engine, uint32_t binding, uint8_t quota)
{
    return (struct claim){engine->options.credit, slot_of(engine, binding), is_quota(quota) ? quota - 1u : NO_QUOTA,
                          engine->clock_us};
}

static uint8_t quota_for(const struct engine *engine, uint32_t binding, uint16_t number)
{
    const struct service *service = service_at(number);
    struct credit_slot *slot = slot_of(engine, binding);

    if (!service || service->mode == MODE_FREE || service->mode == MODE_EXTERNAL)
        return service || slot ? UNMETERED : SHUT;
    if (!slot)
        return SHUT;
    unsigned quota = credit_find_quota(slot, service->rating_group, service->mode);
    return quota == NO_QUOTA ? UNMETERED : (uint8_t)(quota + 1);
}

static bool is_resolver(const struct engine *engine, const struct address *address)
{
    return prefix_list_contains(&engine->rules->trusted_resolvers, address);
}

/* Nothing could be reached without DNS, the top-up page included. */
static bool exempt_if_dns(const struct engine *engine, const struct flow *flow, struct meter *meter)
{
    if (flow->ports[DOWN] != DNS_PORT || !is_resolver(engine, &flow->addresses[DOWN]))
        return false;
    meter->label.quota = UNMETERED;
    meter->label.flags |= LABEL_UNCHARGED;
    return true;
}

static uint16_t provisional_match(struct engine *engine, const struct flow *flow, const struct meter *meter)
{
    struct meter trial = *meter;
    return verdict_match(engine, flow, &trial);
}

static void choose_quota(struct engine *engine, const struct flow *flow, struct meter *meter)
{
    if (exempt_if_dns(engine, flow, meter))
        return;
    uint16_t service = meter->service ? meter->service : provisional_match(engine, flow, meter);
    bool is_volume = service_at(service) && service_at(service)->mode == MODE_VOLUME;

    if (!meter->service && (!is_volume || verdict_may_need_no_volume(engine, flow, meter)))
        meter->label.quota = ON_GRACE;
    else
        meter->label.quota = quota_for(engine, flow->binding, service);
}

void gate_leave(struct engine *engine, const struct flow *flow, struct meter *meter)
{
    if (meter->label.flags & LABEL_EVENT_HELD)
        credit_release(claim_of(engine, flow->binding, meter->label.quota), 1);
    meter->label.flags &= (uint16_t) ~(LABEL_EVENT_HELD | LABEL_ONLINE | LABEL_UNCHARGED);
    meter->label.quota = 0;
}

void gate_change_service(struct engine *engine, struct flow *flow, struct meter *meter, uint16_t number)
{
    const struct service *service = service_at(number);
    struct claim old = claim_of(engine, flow->binding, meter->label.quota);
    bool was_set_aside = old.slot && (is_quota(meter->label.quota) || meter->label.quota == ON_GRACE);
    uint64_t used[2];

    /* Usage that is reported cannot move to another service. */
    if (meter->service)
        meter_write(engine, flow, meter, CAUSE_SERVICE_CHANGE);
    gate_leave(engine, flow, meter);
    if (!exempt_if_dns(engine, flow, meter))
        meter->label.quota = quota_for(engine, flow->binding, number);

    for (size_t direction = UP; direction <= DOWN; direction++)
        used[direction] =
            meter->bytes[direction] - (service && service->free_retransmissions ? meter->retransmitted[direction] : 0);
    if (is_quota(meter->label.quota) && meter->cut_at_us &&
        credit_use(claim_of(engine, flow->binding, meter->label.quota),
                   service && service->mode == MODE_VOLUME ? used : (uint64_t[2]){0}))
        meter->label.flags |= LABEL_ONLINE;
    if (was_set_aside)
        credit_release(old, (uint64_t)meter->bytes[UP] + meter->bytes[DOWN]);
}

uint64_t gate_take_seconds(struct engine *engine, const struct flow *flow, struct meter *meter, uint64_t seconds)
{
    const struct service *service = service_at(meter->service);

    if (!service || service->mode != MODE_TIME)
        return seconds;
    if (!meter->label.quota)
        choose_quota(engine, flow, meter);
    if (!is_quota(meter->label.quota))
        return meter->label.quota == SHUT ? 0 : seconds;
    bool is_online;
    seconds = credit_take_seconds(claim_of(engine, flow->binding, meter->label.quota), seconds, &is_online);
    if (is_online && !meter->cut_at_us)
        meter->label.flags |= LABEL_ONLINE;
    return seconds;
}

void gate_take_event(struct engine *engine, const struct flow *flow, struct meter *meter)
{
    struct claim claim = claim_of(engine, flow->binding, meter->label.quota);

    if (!is_quota(meter->label.quota) || service_at(meter->service)->mode != MODE_EVENT)
        return;
    meter->label.flags =
        (uint16_t)((meter->label.flags & ~LABEL_ONLINE) | (credit_use(claim, (uint64_t[2]){1}) ? LABEL_ONLINE : 0));
    if (meter->label.flags & LABEL_EVENT_HELD)
        credit_release(claim, 1);
    meter->label.flags &= (uint16_t)~LABEL_EVENT_HELD;
}

/* Only a message that is being sent needs quota. Fetching one does not. */
static enum admission admit_event(struct claim claim, struct meter *meter, bool is_forced)
{
    struct label *label = &meter->label;
    bool may_be_event = label->mms == MMS_SEND || service_at(meter->service)->counts_requests;

    if (!may_be_event || label->flags & (LABEL_EVENT_HELD | LABEL_EVENT | LABEL_COUNTED) || label->status)
        return label->flags & LABEL_ONLINE ? ADMITTED : ADMITTED_OFFLINE;
    enum admission admission = credit_take(claim, 1, SET_ASIDE, is_forced);
    if (admission == ADMITTED)
        label->flags |= LABEL_EVENT_HELD;
    return admission;
}

static enum admission admit(struct engine *engine, struct flow *flow, struct meter *meter, const struct charge *charge,
                            bool is_forced)
{
    if (!meter->label.quota)
        choose_quota(engine, flow, meter);
    struct claim claim = claim_of(engine, flow->binding, meter->label.quota);
    if (meter->label.quota == ON_GRACE) {
        if (claim.slot ? credit_take_grace(claim, charge->bytes)
                       : meter->bytes[UP] + meter->bytes[DOWN] + charge->bytes <= UNKNOWN_GRACE_BYTES)
            return ADMITTED_OFFLINE;
        verdict_assign(engine, flow, meter, provisional_match(engine, flow, meter));
        claim = claim_of(engine, flow->binding, meter->label.quota);
    }
    if (!is_quota(meter->label.quota))
        return meter->label.quota == SHUT && !is_forced ? REFUSED : ADMITTED_OFFLINE;

    const struct service *service = service_at(meter->service);
    if (service && service->mode == MODE_EVENT)
        return admit_event(claim, meter, is_forced);
    if (service && service->mode == MODE_TIME)
        return credit_take(claim, 0, UP, is_forced);
    return credit_take(claim, charge->bytes, !service || service->free_retransmissions ? SET_ASIDE : charge->direction,
                       is_forced);
}

static struct fate refusal(const struct credit_slot *slot, enum admission admission, bool can_redirect)
{
    uint8_t redirect = slot && can_redirect ? atomic_load_explicit(&slot->redirect, memory_order_relaxed) : 0;
    return (struct fate){admission == MUST_WAIT ? FATE_WAIT : redirect ? FATE_REDIRECT : FATE_DROP, redirect};
}

/* The quota that a datagram's fragments wait on, going by the addresses alone. */
static uint8_t fragment_quota(struct engine *engine, const struct packet *packet, uint32_t binding)
{
    struct facts facts = {.module = rules_module_number(MODULE_NONE, packet->transport),
                          .server = &packet->addresses[!packet->side],
                          .bearer = binding ? &subscribers_at(&engine->subscribers, binding)->bearer : NULL};
    uint16_t number = rules_match(engine->rules, &facts, engine->scratch, &(bool){false});

    if (is_resolver(engine, facts.server) || (service_at(number) && service_at(number)->mode != MODE_VOLUME))
        return UNMETERED;
    return quota_for(engine, binding, number);
}

void gate_fragment(struct engine *engine, const struct packet *packet)
{
    uint32_t binding = subscribers_find(&engine->subscribers, &packet->addresses[packet->side], packet->kind & KIND_V6,
                                        engine->clock_us);

    if (binding ? !slot_of(engine, binding) : engine->options.credit->settings->unknown != UNKNOWN_BLOCK)
        return;
    uint8_t quota = fragment_quota(engine, packet, binding);
    enum admission admission = is_quota(quota)
                                   ? credit_take(claim_of(engine, binding, quota), packet->bytes, SET_ASIDE, false)
                               : quota == SHUT ? REFUSED
                                               : ADMITTED;
    if (admission > ADMITTED_OFFLINE)
        *packet->fate = refusal(NULL, admission, false);
}

static void release_fragments(struct engine *engine, const struct flow *flow, const struct packet *packet)
{
    uint8_t quota = fragment_quota(engine, packet, flow->binding);

    if (is_quota(quota))
        credit_release(claim_of(engine, flow->binding, quota), packet->bytes);
}

/* A record is paid online or billed, never part of each. */
static void note_payment(struct engine *engine, struct flow *flow, struct meter *meter, bool is_online)
{
    if (!meter->service || is_online == ((meter->label.flags & LABEL_ONLINE) != 0))
        return;
    if (service_at(meter->service) && service_at(meter->service)->mode != MODE_EVENT)
        meter_write(engine, flow, meter, CAUSE_SERVICE_CHANGE);
    meter->label.flags ^= LABEL_ONLINE;
}

static unsigned steady_state(const struct meter *meter)
{
    const struct service *service = service_at(meter->service);
    unsigned quota = meter->label.quota;

    if (!(meter->label.flags & LABEL_ONLINE))
        return quota == UNMETERED ? STEADY_UNMETERED : 0;
    return quota < STEADY_UNMETERED && service && service->mode == MODE_VOLUME && !service->free_retransmissions ? quota
                                                                                                                 : 0;
}

static void pass_or_refuse(struct engine *engine, struct flow *flow, const struct packet *packet, struct charge *charge)
{
    unsigned direction = charge->direction;

    if (UNLIKELY(packet->was_gated))
        release_fragments(engine, flow, packet);
    if (flow_wants(flow, packet, direction)) {
        if (flow_is_tcp(flow))
            tcp_learn_start(flow, packet, direction);
        visit_packet(engine, flow, packet,
                     &(struct charge){.time_us = charge->time_us, .direction = charge->direction});
    }
    struct meter *meter = meter_for(engine, flow, packet, direction);
    /* An interim record that is due must not come between setting bytes aside and counting them. */
    meter_cut_if_due(engine, flow, meter);
    enum admission admission = admit(engine, flow, meter, charge, !packet->fate);
    if (UNLIKELY(admission > ADMITTED_OFFLINE && packet->fate)) {
        *packet->fate = refusal(slot_of(engine, flow->binding), admission,
                                direction == UP && meter->label.module == MODULE_http && !packet->tunnelled);
        return;
    }
    note_payment(engine, flow, meter, admission == ADMITTED);
    if (flow_is_tcp(flow))
        charge->retransmitted = tcp_follow(engine, flow, packet, direction);

    const struct service *service = service_at(meter->service);
    if (UNLIKELY(admission == ADMITTED && service && service->free_retransmissions && service->mode == MODE_VOLUME)) {
        struct claim claim = claim_of(engine, flow->binding, meter->label.quota);
        uint64_t used[2] = {0};
        used[direction] = charge->bytes - charge->retransmitted;
        credit_use(claim, used);
        credit_release(claim, charge->bytes);
    }
    meter_count(engine, flow, meter, charge);
}

void gate_packet(struct engine *engine, struct flow *flow, const struct packet *packet, struct charge *charge)
{
    pass_or_refuse(engine, flow, packet, charge);
    flow->state =
        (uint16_t)((flow->state & ((1u << FLOW_STEADY_SHIFT) - 1)) | steady_state(&flow->first) << FLOW_STEADY_SHIFT);
}
