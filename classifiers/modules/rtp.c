/* RTP and RTCP over UDP, on the ports that an RTSP SETUP announced. */
#include "classifiers/module.h"
#include "classifiers/streams.h"

struct rtp {
    uint64_t stream;
    uint16_t transaction;
};

static enum probe_answer rtp_probe(const struct probe *probe)
{
    if (stream_expecting(probe->classifier, probe->to, probe->from.address, probe->clock_us))
        return PROBE_FROM_SERVER;
    return stream_expecting(probe->classifier, probe->from, probe->to.address, probe->clock_us) ? PROBE_FROM_CLIENT
                                                                                                : PROBE_NO;
}

static void begin_transaction(struct session *session)
{
    struct rtp *rtp = session->state;

    rtp->transaction = session_begin(session);
    session_route(session, TO_SERVER, rtp->transaction, NULL);
    session_route(session, TO_CLIENT, rtp->transaction, NULL);
    session_retire_before(session, rtp->transaction);
}

/* Asks on every packet, because a player may give the same ports to its next stream. */
static void rtp_feed(struct session *session, enum toward toward, struct span datagram UNUSED)
{
    struct rtp *rtp = session->state;
    struct stream *stream =
        stream_expecting(session->classifier, session->client, session->server.address, session->clock_us);

    if (!stream && (stream = stream_get(session->classifier, rtp->stream)) && stream->state == STREAM_ENDED)
        stream = NULL;
    if (!stream) {
        /* The stream is over, so whatever still flows here is ordinary traffic. */
        begin_transaction(session);
        session_label(session, rtp->transaction)->module = MODULE_NONE;
        session_conclude(session, rtp->transaction, CARRIER_NONE);
        session->finished = true;
        return;
    }
    if (stream->id != rtp->stream) {
        if (rtp->stream)
            begin_transaction(session);
        rtp->stream = stream->id;
        stream_lend_label(session, stream, rtp->transaction);
    }
    stream_tick(session, toward, stream);
}

const struct module rtp_module = {
    .key = "rtp",
    .name = "rtsp",
    .transport = IPPROTO_UDP,
    .keeps_time = true,
    .state_size = sizeof(struct rtp),
    .probe = rtp_probe,
    .feed = rtp_feed,
};
