#include "sig/sip/announcer.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/hash.h"
#include "sig/sip/offer.h"

#define PLAY "/provisioned/ported"
#define PLAYING_MAX 5000
#define FRAME_US (20 * MILLISECOND_US)
#define RTP_HEADER_LEN 12

struct announcer {
    const struct sip_settings *sip;
    struct loop *loop;
    nta_agent_t *agent;
    struct prompt prompt;
    int rtp_fd; /* all streams leave through it, and nothing is read */
    uint32_t rtp_port;
    char *uri, *contact;
    size_t playing;
};

struct playback {
    struct announcer *announcer;
    struct agreement agreement;
    nta_leg_t *leg;
    nta_incoming_t *invite; /* until it is acknowledged */
    struct timer timer;
    char next_hop[sizeof(struct host_port) + 32];
    size_t frame;
    uint64_t seed; /* for the source id, and the first timestamp and sequence number */
};

static void stop(struct playback *playback, bool says_bye)
{
    if (says_bye)
        nta_outgoing_destroy(nta_outgoing_tcreate(playback->leg, NULL, NULL, URL_STRING_MAKE(playback->next_hop),
                                                  SIP_METHOD_BYE, NULL, TAG_END()));
    timer_stop(&playback->announcer->loop->timers, &playback->timer);
    nta_incoming_destroy(playback->invite);
    nta_leg_destroy(playback->leg);
    playback->announcer->playing--;
    free(playback);
}

static void send_frame(struct timer *timer)
{
    struct playback *playback = CONTAINER_OF(timer, struct playback, timer);
    struct announcer *announcer = playback->announcer;
    const struct agreement *agreement = &playback->agreement;
    uint8_t packet[RTP_HEADER_LEN + PROMPT_PAYLOAD_MAX] = {
        0x80, (uint8_t)(agreement->payload_type | (playback->frame ? 0 : 0x80))};
    size_t samples = playback->frame * (agreement->format.codec == VOICE_AMR_WB ? 320 : 160);

    if (playback->frame == announcer->prompt.frames) {
        stop(playback, true);
        return;
    }
    store_be16(packet + 2, (playback->seed >> 49) + playback->frame);
    memcpy(packet + 4, (uint32_t[]){htobe32((uint32_t)((playback->seed >> 33) + samples)), (uint32_t)playback->seed},
           8);
    size_t len = prompt_payload(&announcer->prompt, agreement->format, playback->frame++, packet + RTP_HEADER_LEN);
    sendto(announcer->rtp_fd, packet, RTP_HEADER_LEN + len, 0, &agreement->destination.any, agreement->destination.len);
    timer_start(&announcer->loop->timers, timer, timer->due_us + FRAME_US);
}

static int on_ack(void *context, nta_incoming_t *invite, const sip_t *sip)
{
    struct playback *playback = context;

    if (!sip) {
        stop(playback, true);
    } else if (sip->sip_request->rq_method == sip_method_ack) {
        nta_incoming_destroy(invite);
        playback->invite = NULL;
        timer_start(&playback->announcer->loop->timers, &playback->timer, clock_now_us() + FRAME_US);
    }
    return 0;
}

static int on_request(void *context, nta_leg_t *leg UNUSED, nta_incoming_t *request UNUSED, const sip_t *sip)
{
    if (sip->sip_request->rq_method != sip_method_bye)
        return 488;
    stop(context, false);
    return 200;
}

static int screen(const struct announcer *announcer, msg_t *message, const sip_t *sip)
{
    struct address source = sofia_source(message);
    const url_t *url = sip->sip_request->rq_url;
    char play[sizeof PLAY + 1] = "";

    if (!address_equal(&source, &announcer->sip->address) && !prefix_list_contains(&announcer->sip->trusted, &source))
        return 403;
    if (sip->sip_to->a_tag || sip->sip_request->rq_method != sip_method_invite)
        return sip->sip_to->a_tag ? 481 : sip->sip_request->rq_method == sip_method_options ? 200 : 405;
    if (!span_equal_nocase(span_of(url->url_user), SPAN("annc")) || !sofia_has_sdp(sip))
        return 488;
    if (!url_param(url->url_params, "play", play, sizeof play) || !sip->sip_contact)
        return 400;
    return strcmp(play, PLAY) != 0 ? 404 : announcer->playing == PLAYING_MAX ? 503 : 0;
}

static void start(struct announcer *announcer, msg_t *message, sip_t *sip, const struct agreement *agreement,
                  const char *answer)
{
    struct playback *playback = memory_alloc(sizeof *playback);

    *playback = (struct playback){announcer, *agreement, .timer.expire = send_frame, .seed = hash_random()};
    announcer->playing++;
    struct sip_peer peer = sofia_peer(message);
    const url_t *first = sip->sip_record_route ? sip->sip_record_route->r_url : sip->sip_contact->m_url;
    peer = sofia_next_peer(first, &peer);
    span_to_string(span_of((const char *)sofia_hop_to(msg_home(message), first, &peer)), playback->next_hop,
                   sizeof playback->next_hop);
    playback->leg = nta_leg_tcreate(announcer->agent, on_request, playback, SIPTAG_CALL_ID(sip->sip_call_id),
                                    SIPTAG_FROM(sip->sip_to), SIPTAG_TO(sip->sip_from),
                                    NTATAG_REMOTE_CSEQ(sip->sip_cseq->cs_seq), TAG_END());
    const char *tag = nta_leg_tag(playback->leg, NULL);
    nta_leg_server_route(playback->leg, sip->sip_record_route, sip->sip_contact);
    playback->invite = nta_incoming_create(announcer->agent, NULL, message, sip, TAG_END());
    if (!tag || !playback->invite) {
        stop(playback, false);
        return;
    }
    nta_incoming_tag(playback->invite, tag);
    nta_incoming_bind(playback->invite, on_ack, playback);
    nta_incoming_treply(playback->invite, SIP_200_OK, SIPTAG_CONTACT_STR(announcer->contact),
                        SIPTAG_CONTENT_TYPE_STR("application/sdp"), SIPTAG_PAYLOAD_STR(answer), TAG_END());
}

static int on_message(void *context, nta_agent_t *agent, msg_t *message, sip_t *sip)
{
    struct announcer *announcer = context;
    struct agreement agreement;

    if (!sip->sip_request || sip->sip_request->rq_method == sip_method_ack) {
        msg_destroy(message);
        return 0;
    }
    int status = screen(announcer, message, sip);
    const char *answer = status ? NULL
                                : offer_answer(msg_home(message), sip->sip_payload, &announcer->sip->address,
                                               announcer->rtp_port, &agreement);
    status = status ? status : 488;
    if (answer)
        start(announcer, message, sip, &agreement, answer);
    else
        nta_msg_treply(agent, message, status, sip_status_phrase(status), TAG_END());
    return 0;
}

int announcer_open(const struct sip_settings *sip, const struct announcement_settings *settings, struct loop *loop,
                   struct announcer **opened)
{
    struct announcer *announcer = memory_alloc(sizeof *announcer);
    struct host_port host = sofia_host_port(&sip->address, settings->port);
    struct socket_address bound = {.len = sizeof bound.v6};

    *announcer = (struct announcer){sip, loop, .rtp_fd = socket_bind_udp(&sip->address, 0, "RTP"),
                                    .uri = memory_format("sip:annc@%s;play=" PLAY, host.text),
                                    .contact = memory_format("<sip:annc@%s>", host.text)};
    if (announcer->rtp_fd < 0 || prompt_load(&announcer->prompt, settings->prompt) < 0 ||
        !(announcer->agent = sofia_open_agent(&sip->address, settings->port, true, on_message, announcer))) {
        announcer_close(announcer);
        return -EINVAL;
    }
    getsockname(announcer->rtp_fd, &bound.any, &bound.len);
    announcer->rtp_port = ntohs(bound.v4.sin_port);
    *opened = announcer;
    return 0;
}

void announcer_close(struct announcer *announcer)
{
    if (announcer->agent)
        nta_agent_destroy(announcer->agent);
    if (announcer->rtp_fd >= 0)
        close(announcer->rtp_fd);
    prompt_free(&announcer->prompt);
    free(announcer->uri);
    free(announcer->contact);
    free(announcer);
}

const char *announcer_uri(const struct announcer *announcer)
{
    return announcer->uri;
}
