/* What a message says about media and charging. */
#include <sofia-sip/sdp.h>
#include <strings.h>

#include "common/number.h"
#include "sig/sip/sofia.h"

/* Sofia-SIP 1.12.11 takes b=AS for an extension, and extensions for b=AS, so it is asked which it does. */
static bool is_application_specific(const sdp_bandwidth_t *bandwidth)
{
    static const char sample[] = "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nb=AS:1\r\nt=0 0\r\n";
    static int modifier = -1;

    if (modifier < 0) {
        sdp_parser_t *parser = sdp_parse(NULL, sample, sizeof sample - 1, 0);

        modifier = sdp_session(parser) ? (int)sdp_session(parser)->sdp_bandwidths->b_modifier : sdp_bw_as;
        sdp_parser_free(parser);
    }
    return (int)bandwidth->b_modifier == modifier &&
           (modifier == sdp_bw_as || span_equal_nocase(span_of(bandwidth->b_modifier_name), SPAN("AS")));
}

static uint32_t kbps_of(const sdp_bandwidth_t *bandwidth)
{
    while (bandwidth && !is_application_specific(bandwidth))
        bandwidth = bandwidth->b_next;
    return bandwidth ? (uint32_t)min_u64(bandwidth->b_value, UINT32_MAX) : 0;
}

static struct media_end read_line(const sdp_media_t *media)
{
    const sdp_connection_t *connection = sdp_media_connections(media);
    const sdp_attribute_t *rtcp = sdp_attribute_find(media->m_attributes, "rtcp");
    struct span rtcp_text = span_of(rtcp ? rtcp->a_value : NULL);
    struct span protocol = span_of(media->m_proto_name);
    uint64_t rtcp_port;
    struct media_end end = {
        .kbps = kbps_of(media->m_bandwidths ? media->m_bandwidths : media->m_session->sdp_bandwidths),
        .kind = media->m_type == sdp_media_audio   ? MEDIA_AUDIO
                : media->m_type == sdp_media_video ? MEDIA_VIDEO
                                                   : MEDIA_OTHER,
        .is_inactive = media->m_mode == sdp_inactive,
        .is_udp = span_starts_nocase(protocol, SPAN("RTP/")) || span_starts_nocase(protocol, SPAN("UDP")),
    };

    if (media->m_port && media->m_port <= UINT16_MAX && connection &&
        !address_parse(span_of(connection->c_address), &end.address)) {
        end.port = (uint16_t)media->m_port;
        end.rtcp_port =
            (uint16_t)(number_parse(span_cut(&rtcp_text, ' '), UINT16_MAX, &rtcp_port) ? end.port + 1u : rtcp_port);
    }
    for (const sdp_rtpmap_t *map = media->m_rtpmaps; map; map = map->rm_next)
        end.formats = (uint32_t)hash_bytes(end.formats + map->rm_pt, span_of(map->rm_encoding));
    return end;
}

/* The body, or the part of a multipart body that is a session description. */
static struct span sdp_of(const sip_t *sip)
{
    if (!sip->sip_payload || !sip->sip_content_type)
        return SPAN_NONE;
    struct span body = {(const uint8_t *)sip->sip_payload->pl_data, sip->sip_payload->pl_len};
    if (sofia_has_sdp(sip))
        return body;
    const uint8_t *start = span_starts_nocase(span_of(sip->sip_content_type->c_type), SPAN("multipart/"))
                               ? memmem(body.data, body.len, "\r\n\r\nv=0\r\n", 9)
                               : NULL;
    if (!start)
        return SPAN_NONE;
    body = span_after(body, (size_t)(start - body.data) + 4);
    const uint8_t *end = memmem(body.data, body.len, "\r\n--", 4);
    return end ? span_head(body, (size_t)(end - body.data)) : body;
}

static enum media_step step_of(const sip_t *sip)
{
    sip_method_t method = sip->sip_cseq->cs_method;
    enum media_step step = method == sip_method_invite   ? STEP_INVITE
                           : method == sip_method_update ? STEP_UPDATE
                           : method == sip_method_prack  ? STEP_PRACK
                           : method == sip_method_ack    ? STEP_ACK
                                                         : STEP_OTHER;

    if (sip->sip_request || step == STEP_OTHER)
        return step;
    return sip->sip_status->st_status < 200   ? STEP_PROGRESS
           : sip->sip_status->st_status < 300 ? STEP_SUCCESS
                                              : STEP_FAILURE;
}

void sofia_sight(const sip_t *sip, struct sighting *sighting)
{
    struct span text = sdp_of(sip);
    sdp_parser_t *parser =
        text.len ? sdp_parse(NULL, (const char *)text.data, (issize_t)text.len, sdp_f_mode_0000) : NULL;
    const sdp_session_t *session = parser ? sdp_session(parser) : NULL;
    const sip_unknown_t *header = sip->sip_unknown;

    sighting->step = (uint8_t)step_of(sip);
    sighting->has_sdp = session;
    sighting->sdp.count = 0;
    for (const sdp_media_t *media = session ? session->sdp_media : NULL; media && sighting->sdp.count < MEDIA_LINES_MAX;
         media = media->m_next)
        sighting->sdp.lines[sighting->sdp.count++] = read_line(media);
    if (parser)
        sdp_parser_free(parser);
    while (header && strcasecmp(header->un_name, VECTOR_HEADER) != 0)
        header = header->un_next;
    sighting->vector = header ? span_of(header->un_value ? header->un_value : "") : SPAN_NONE;
}

void sofia_remove_header(msg_t *message, const char *name)
{
    for (sip_unknown_t *header = sip_object(message)->sip_unknown, *next; header; header = next) {
        next = header->un_next;
        if (!strcasecmp(header->un_name, name))
            msg_header_remove(message, NULL, (msg_header_t *)header);
    }
}
