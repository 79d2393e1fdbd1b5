#include "sig/sip/offer.h"

#include <sofia-sip/sdp.h>

#include "common/hash.h"
#include "common/number.h"
#include "common/text.h"

#define STREAMS_MAX 16

static const char *const codec_names[] = {"PCMU", "PCMA", "AMR", "AMR-WB", NULL};

/* It takes the best mode of those allowed. */
static bool read_amr_parameters(struct span list, struct voice_format *format)
{
    uint64_t best = format->codec == VOICE_AMR ? 7 : 8;
    uint64_t mode;

    format->mode = (uint8_t)best;
    while (list.len) {
        struct span value = span_cut(&list, ';');
        int name = text_choose(
            span_trim(span_cut(&value, '=')),
            (const char *const[]){"mode-set", "octet-align", "crc", "robust-sorting", "interleaving", NULL});
        bool is_on = !span_equal(span_trim(value), SPAN("0"));
        if (name > 1 && is_on)
            return false;
        format->is_octet_aligned |= name == 1 && is_on;
        for (format->mode = name ? format->mode : 0; !name && value.len;)
            if (!number_parse(span_trim(span_cut(&value, ',')), best, &mode) && mode > format->mode)
                format->mode = (uint8_t)mode;
    }
    return true;
}

static const sdp_rtpmap_t *choose(const sdp_media_t *media, const struct address *own, struct agreement *agreement)
{
    const sdp_connection_t *connection = sdp_media_connections(media);
    struct address address;

    if (media->m_type != sdp_media_audio || !span_starts_nocase(span_of(media->m_proto_name), SPAN("RTP/AVP")) ||
        !media->m_port || media->m_port > UINT16_MAX || !(media->m_mode & sdp_recvonly) || !connection ||
        address_parse(span_of(connection->c_address), &address) < 0 || address_is_v4(&address) != address_is_v4(own))
        return NULL;
    for (const sdp_rtpmap_t *map = media->m_rtpmaps; map; map = map->rm_next) {
        int codec = text_choose(span_of(map->rm_encoding), codec_names);
        *agreement = (struct agreement){
            {.codec = (uint8_t)codec}, map->rm_pt, socket_address(&address, (uint32_t)media->m_port)};
        if (codec >= 0 && map->rm_rate == (codec == VOICE_AMR_WB ? 16000u : 8000u) &&
            (!map->rm_params || !strcmp(map->rm_params, "1")) &&
            (codec < VOICE_AMR || read_amr_parameters(span_of(map->rm_fmtp), &agreement->format)))
            return map;
    }
    return NULL;
}

static char *accept_stream(su_home_t *home, const sdp_media_t *media, const sdp_rtpmap_t *map, uint32_t port)
{
    return su_sprintf(home, "m=audio %u %s %u\r\na=rtpmap:%u %s/%lu\r\n%sa=ptime:20\r\na=sendonly\r\n", port,
                      media->m_proto_name, map->rm_pt, map->rm_pt, map->rm_encoding, map->rm_rate,
                      map->rm_fmtp ? su_sprintf(home, "a=fmtp:%u %s\r\n", map->rm_pt, map->rm_fmtp) : "");
}

static char *decline_stream(su_home_t *home, const sdp_media_t *media)
{
    return su_sprintf(home, "m=%s 0 %s %s\r\n", media->m_type_name, media->m_proto_name,
                      media->m_rtpmaps  ? su_sprintf(home, "%u", media->m_rtpmaps->rm_pt)
                      : media->m_format ? media->m_format->l_text
                                        : "0");
}

char *offer_answer(su_home_t *home, const sip_payload_t *offer, const struct address *own, uint32_t port,
                   struct agreement *agreement)
{
    sdp_parser_t *parser = sdp_parse(home, offer->pl_data, (issize_t)offer->pl_len, 0);
    const sdp_session_t *session = sdp_session(parser);
    const char *network = su_sprintf(home, "IN IP%d %s", address_is_v4(own) ? 4 : 6, address_text(own).text);
    char *answer =
        su_sprintf(home, "v=0\r\no=- %u 1 %s\r\ns=-\r\nc=%s\r\nt=0 0\r\n", (uint32_t)hash_random(), network, network);
    const sdp_rtpmap_t *chosen = NULL;
    size_t streams = 0;

    for (const sdp_media_t *media = session ? session->sdp_media : NULL; media && ++streams <= STREAMS_MAX;
         media = media->m_next) {
        const sdp_rtpmap_t *map = chosen ? NULL : choose(media, own, agreement);
        answer = su_strcat(home, answer, map ? accept_stream(home, media, map, port) : decline_stream(home, media));
        chosen = map ? map : chosen;
    }
    sdp_parser_free(parser);
    return chosen && streams <= STREAMS_MAX ? answer : NULL;
}
