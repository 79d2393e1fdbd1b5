#include "control/calls/carriage.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/json.h"

/* RFC 3550 gives RTCP a twentieth, but reports do not shrink with the codec. */
#define RTCP_SHARE 20
#define RTCP_KBPS_MIN 4

/* From 1, or 0 when there is no room. */
static uint8_t bearer_number(struct carriage *carriage, const struct bearer_key *key)
{
    size_t at = 0;

    while (at < carriage->bearer_count && !bearer_key_equal(&carriage->bearers[at], key))
        at++;
    if (at == VECTOR_BEARERS_MAX)
        return 0;
    carriage->bearer_count += at == carriage->bearer_count;
    carriage->bearers[at] = *key;
    return (uint8_t)(at + 1);
}

static bool take_vector(struct carriage *carriage, const struct vector *vector)
{
    uint8_t before[MEDIA_LINES_MAX];
    unsigned named = 0;

    memcpy(before, carriage->told, sizeof before);
    for (size_t i = 0; i < vector->count; i++)
        named |= vector->bearers[i].lines;
    for (const struct vector_bearer *bearer = vector->bearers; bearer < vector->bearers + vector->count; bearer++) {
        uint8_t number = bearer_number(carriage, &bearer->key);

        for (size_t line = 0; line < MEDIA_LINES_MAX; line++)
            if ((bearer->lines ? bearer->lines : ~named) >> line & 1)
                carriage->told[line] = number;
    }
    return memcmp(before, carriage->told, sizeof before) != 0;
}

static void tell_inline(const struct carriage *carriage, const struct media_stretch *stretch)
{
    const struct media_end *ends = stretch->ends;
    struct link_message message = {
        LINK_MEDIA, .media = {{ends[0].address, ends[1].address}, .key = carriage->bearers[stretch->bearer - 1]}};

    for (unsigned is_rtcp = 2; is_rtcp-- && carriage->is_paid_for && stretch->kbps;) {
        uint32_t rtcp_kbps = (uint32_t)max_u64(stretch->kbps / RTCP_SHARE, RTCP_KBPS_MIN);

        for (size_t side = 0; side < 2; side++)
            message.media.ports[side] = is_rtcp ? ends[side].rtcp_port : ends[side].port;
        message.media.kbps = stretch->end_us ? 0 : is_rtcp ? rtcp_kbps : stretch->kbps;
        carriage->port->to_inline(carriage->port->context, &message);
    }
}

static struct media_stretch *open_stretch(const struct carriage *carriage, size_t line)
{
    for (size_t i = 0; i < carriage->stretch_count; i++)
        if (carriage->stretches[i].line == line && !carriage->stretches[i].end_us)
            return &carriage->stretches[i];
    return NULL;
}

static void end_stretch(const struct carriage *carriage, struct media_stretch *stretch, uint64_t now_us)
{
    stretch->end_us = max_u64(now_us, stretch->start_us + 1);
    tell_inline(carriage, stretch);
}

/* With no word from an access side, our own RADIUS may know that the address is the served party's. */
static uint8_t find_bearer(struct carriage *carriage, const struct media_stretch *next,
                           const struct media_stretch *open, const char *msisdn)
{
    const struct subscribers *subscribers = carriage->port->subscribers;
    const struct address *address = &next->ends[0].address;

    if (carriage->told[next->line] || (!open && (next->ends[0].is_inactive || next->ends[1].is_inactive)))
        return carriage->told[next->line];
    const struct binding *binding =
        subscribers_newest(subscribers, address, open ? &carriage->bearers[open->bearer - 1] : NULL);
    if (!binding || strcmp(binding->bearer.msisdn, msisdn) != 0)
        return 0;
    struct bearer_key key = binding_key(binding);
    return bearer_number(carriage, &key);
}

static bool is_same_end(const struct media_end *a, const struct media_end *b)
{
    return a->port == b->port && a->rtcp_port == b->rtcp_port && address_equal(&a->address, &b->address);
}

static void review_line(struct carriage *carriage, size_t line, const char *msisdn, uint64_t now_us)
{
    const struct media_description *agreed = carriage->media.agreed;
    struct media_stretch *open = open_stretch(carriage, line);
    struct media_stretch next = {.start_us = now_us, .line = (uint8_t)line};

    if (media_is_open(&carriage->media, line)) {
        next.ends[0] = agreed[0].lines[line];
        next.ends[1] = agreed[1].lines[line];
        uint32_t stated = (uint32_t)max_u64(next.ends[0].kbps, next.ends[1].kbps);
        uint32_t most = next.ends[0].is_udp ? carriage->port->kbps_max[next.ends[0].kind] : 0;
        next.kbps = stated ? min_u32(stated, most) : most;
        next.bearer = find_bearer(carriage, &next, open, msisdn);
    }
    if ((open && open->bearer == next.bearer && open->kbps == next.kbps && is_same_end(&open->ends[0], &next.ends[0]) &&
         is_same_end(&open->ends[1], &next.ends[1])) ||
        (next.bearer && carriage->stretch_count == MEDIA_STRETCHES_MAX))
        return;
    /* A bearer that is reported late has carried the line since it opened. */
    if (next.bearer && !open && carriage->opened_us[line])
        next.start_us = carriage->opened_us[line];
    if (next.bearer || !next.ends[0].port || !carriage->opened_us[line])
        carriage->opened_us[line] = next.bearer || !next.ends[0].port ? 0 : now_us;
    if (open)
        end_stretch(carriage, open, now_us);
    if (!next.bearer)
        return;
    carriage->stretches =
        memory_grow(carriage->stretches, &carriage->stretch_capacity, carriage->stretch_count + 1, sizeof next);
    carriage->stretches[carriage->stretch_count++] = next;
    tell_inline(carriage, &next);
}

bool carriage_follow(struct carriage *carriage, bool from_served, const struct sighting *sighting,
                     const struct vector *vector, const char *msisdn, uint64_t now_us)
{
    /* The other party's access side speaks of the other party's bearers. */
    bool has_news = vector && from_served && take_vector(carriage, vector);

    media_follow(&carriage->media, !from_served, sighting);
    /* A new bearer that comes with an offer is for the line as it will be once that is answered. */
    for (size_t line = 0; line < MEDIA_LINES_MAX; line++)
        if (!carriage->media.has_offer || !open_stretch(carriage, line))
            review_line(carriage, line, msisdn, now_us);
    return has_news;
}

void carriage_announce(struct carriage *carriage)
{
    carriage->is_paid_for = true;
    for (size_t i = 0; i < carriage->stretch_count; i++)
        if (!carriage->stretches[i].end_us)
            tell_inline(carriage, &carriage->stretches[i]);
}

void carriage_end(struct carriage *carriage, uint64_t now_us)
{
    for (size_t i = 0; i < carriage->stretch_count; i++)
        if (!carriage->stretches[i].end_us)
            end_stretch(carriage, &carriage->stretches[i], now_us);
}

void carriage_free(struct carriage *carriage)
{
    if (carriage)
        free(carriage->stretches);
    free(carriage);
}

size_t carriage_components(const struct carriage *carriage, struct media_component components[MEDIA_LINES_MAX])
{
    const struct media_description *own = media_latest(&carriage->media, 0);
    size_t count = 0;

    for (size_t line = 0; line < own->count; line++) {
        uint8_t bearer = carriage->told[line];

        for (size_t i = 0; i < carriage->stretch_count && !carriage->told[line]; i++)
            bearer = carriage->stretches[i].line == line ? carriage->stretches[i].bearer : bearer;
        if (bearer && own->lines[line].port)
            components[count++] =
                (struct media_component){carriage->bearers[bearer - 1], own->lines[line].kind, own->lines[line].port};
    }
    return count;
}

static json_t *stretch_to_json(const struct media_stretch *stretch)
{
    const struct media_end *ends = stretch->ends;
    json_t *object = json_pack("{s:s,s:s,s:s*,s:s,s:s}", "type", media_kind_names[ends[0].kind], "start",
                               clock_text(stretch->start_us).text, "end",
                               stretch->end_us ? clock_text(stretch->end_us).text : NULL, "subscriber_ip",
                               address_text(&ends[0].address).text, "server_ip", address_text(&ends[1].address).text);

    return JSON_SET_COUNTS(object, {"subscriber_port", ends[0].port}, {"server_port", ends[1].port},
                           {"subscriber_rtcp_port", ends[0].rtcp_port}, {"server_rtcp_port", ends[1].rtcp_port},
                           {"line", stretch->line + 1u}, {"kbps", stretch->kbps});
}

json_t *carriage_to_json(const struct carriage *carriage)
{
    json_t *list = carriage->bearer_count ? json_array() : NULL;

    for (size_t bearer = 0; bearer < carriage->bearer_count; bearer++) {
        const struct bearer_key *key = &carriage->bearers[bearer];
        json_t *media = json_array();

        for (size_t i = 0; i < carriage->stretch_count; i++)
            if (carriage->stretches[i].bearer == bearer + 1)
                json_array_append_new(media, stretch_to_json(&carriage->stretches[i]));
        json_array_append_new(list, json_pack("{s:s,s:o,s:o}", "ggsn_address", address_text(&key->gateway).text,
                                              "charging_id", json_count(key->charging_id), "media", media));
    }
    return list;
}
