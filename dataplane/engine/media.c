/*
 * The media of calls that are charged as calls. Packets within a stream's bandwidth form a flow of their own, which
 * takes no quota and has its own records. The rest are ordinary traffic.
 */
#include "common/clock.h"
#include "dataplane/engine/state.h"

/* Two for each of 100,000 calls, and some video. A stream past this is ordinary traffic. */
#define STREAMS_MAX (1u << 18)
/* Credit is kept in thousandths of a bit, so that a microsecond adds a whole number. */
#define MILLIBITS_PER_BYTE 8000
#define BURST_US (2 * SECOND_US)

struct media_stream {
    uint32_t hash;
    struct link_media media; /* no bandwidth when it is free */
    uint64_t credit[2], filled_us;
};

void media_init(struct media_streams *streams, bool is_needed)
{
    pool_init(&streams->pool, is_needed ? STREAMS_MAX : 0, sizeof(struct media_stream));
    hash_index_init(&streams->index, streams->pool.capacity);
}

void media_free(struct media_streams *streams)
{
    hash_index_free(&streams->index);
    pool_free(&streams->pool);
}

/* `side` is where the subscriber stands in the two arrays. */
static struct media_stream *find(const struct engine *engine, uint32_t hash, const struct address *addresses,
                                 const uint16_t *ports, unsigned side)
{
    struct hash_cursor cursor = hash_index_find(hash);

    for (uint32_t number; (number = hash_index_next(&engine->media.index, &cursor));) {
        struct media_stream *stream = pool_at(&engine->media.pool, number);
        const struct link_media *media = &stream->media;

        if (media->ports[UP] == ports[side] && media->ports[DOWN] == ports[!side] &&
            address_equal(&media->addresses[UP], &addresses[side]) &&
            address_equal(&media->addresses[DOWN], &addresses[!side]))
            return stream;
    }
    return NULL;
}

static void end_stream(struct engine *engine, struct media_stream *stream)
{
    const struct link_media *media = &stream->media;
    uint32_t number = pool_number(&engine->media.pool, stream);
    unsigned direction;
    struct flow *flow =
        flow_find(engine,
                  &(struct packet){{media->addresses[UP], media->addresses[DOWN]},
                                   {media->ports[UP], media->ports[DOWN]},
                                   .transport = IPPROTO_UDP,
                                   .kind = KIND_MEDIA | KIND_PORTS | (address_is_v4(media->addresses) ? 0 : KIND_V6)},
                  stream->hash, &direction);

    if (flow)
        flow_close(engine, flow, CAUSE_SERVICE_CHANGE);
    hash_index_remove(&engine->media.index, stream->hash, number);
    stream->media.kbps = 0;
    pool_give(&engine->media.pool, number);
}

void media_forget_all(struct engine *engine)
{
    for (uint32_t number = 1; number <= engine->media.pool.highest; number++)
        if (((struct media_stream *)pool_at(&engine->media.pool, number))->media.kbps)
            end_stream(engine, pool_at(&engine->media.pool, number));
}

void media_obey(struct engine *engine, const struct link_media *media)
{
    uint32_t hash = flow_hash(engine, media->addresses, media->ports, IPPROTO_UDP);
    struct media_stream *stream = find(engine, hash, media->addresses, media->ports, UP);

    if (stream)
        end_stream(engine, stream);
    uint32_t number = media->kbps ? pool_take(&engine->media.pool) : 0;
    if (!number)
        return;
    *(struct media_stream *)pool_at(&engine->media.pool, number) = (struct media_stream){hash, *media, .filled_us = 0};
    hash_index_insert(&engine->media.index, hash, number);
}

bool media_admits(struct engine *engine, const struct packet *packet, uint32_t hash)
{
    struct media_stream *stream =
        packet->was_gated ? NULL : find(engine, hash, packet->addresses, packet->ports, packet->side);
    uint64_t cost = (uint64_t)packet->bytes * MILLIBITS_PER_BYTE;

    if (!stream)
        return false;
    for (size_t direction = UP; direction <= DOWN; direction++)
        stream->credit[direction] = min_u64(
            stream->credit[direction] + min_u64(engine->clock_us - stream->filled_us, BURST_US) * stream->media.kbps,
            BURST_US * stream->media.kbps);
    stream->filled_us = engine->clock_us;
    if (stream->credit[packet->side] < cost)
        return false;
    stream->credit[packet->side] -= cost;
    return true;
}

void media_mark(const struct engine *engine, const struct flow *flow, struct record *record)
{
    const struct media_stream *stream = find(engine, flow_hash(engine, flow->addresses, flow->ports, flow->transport),
                                             flow->addresses, flow->ports, UP);

    record->flags |= FLAG_CALL_MEDIA;
    /* An aggregate cannot be joined with its call. */
    record->is_uncharged = engine->limits->aggregate || subscribers_at(&engine->subscribers, flow->binding)->credit;
    /* Nothing in a packet on Gi tells a subscriber's bearers apart, but the call does. */
    if (stream && record->has_bearer) {
        record->bearer.ggsn = stream->media.key.gateway;
        record->bearer.charging_id = stream->media.key.charging_id;
        record->bearer.has_charging_id = true;
    }
}
