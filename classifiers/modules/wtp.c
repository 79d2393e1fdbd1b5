/* WSP over WTP (WAP-224), with segmentation, retransmission and several PDUs to a datagram. */
#include "classifiers/wap.h"
#include "classifiers/wsp_pdu.h"

enum wtp_type {
    WTP_INVOKE = 1,
    WTP_RESULT,
    WTP_ACK,
    WTP_ABORT,
    WTP_SEGMENTED_INVOKE,
    WTP_SEGMENTED_RESULT,
    WTP_NEGATIVE_ACK,
};

#define CONTINUES 0x80
#define FROM_RESPONDER 0x8000
#define VERSION_BITS 0xc0

struct wtp_pdu {
    uint8_t type;
    uint16_t tid;
    uint8_t segment;
    struct span data;
};

/* A datagram is one PDU, or a zero followed by PDUs that each have a length. */
static struct span next_pdu(struct reader *datagram, bool concatenated)
{
    if (!concatenated)
        return reader_take(datagram, datagram->rest.len);
    size_t len = reader_byte(datagram);
    if (len & 0x80)
        len = (len & 0x7f) << 8 | reader_byte(datagram);
    return reader_take(datagram, len);
}

static bool parse_pdu(struct span bytes, struct wtp_pdu *pdu)
{
    struct reader reader = {bytes, false};
    uint8_t first = reader_byte(&reader);

    *pdu = (struct wtp_pdu){.type = first >> 3 & 15, .tid = (uint16_t)reader_number(&reader, 2)};
    if (pdu->type == WTP_SEGMENTED_INVOKE || pdu->type == WTP_SEGMENTED_RESULT)
        pdu->segment = reader_byte(&reader);
    else if (pdu->type == WTP_NEGATIVE_ACK)
        reader_vector(&reader, 1);
    else if (pdu->type == WTP_INVOKE)
        reader.failed |= (reader_byte(&reader) & VERSION_BITS) != 0;
    else if (pdu->type == WTP_ABORT)
        reader_byte(&reader);
    /* Transport information items, each in a short or a long form. */
    for (uint8_t item = first; item & CONTINUES;) {
        item = reader_byte(&reader);
        reader_take(&reader, item & 4 ? reader_byte(&reader) : item & 3u);
    }
    pdu->data = reader.rest;
    return !reader.failed && pdu->type >= WTP_INVOKE && pdu->type <= WTP_NEGATIVE_ACK;
}

static struct reader open_datagram(struct span datagram, bool *concatenated)
{
    *concatenated = !datagram.data[0];
    return (struct reader){span_after(datagram, *concatenated), false};
}

static enum probe_answer wtp_probe(const struct probe *probe)
{
    bool concatenated;
    struct reader datagram = open_datagram(probe->data, &concatenated);
    struct wtp_pdu pdu;

    if (!probe->on_own_port || !parse_pdu(next_pdu(&datagram, concatenated), &pdu))
        return PROBE_NO;
    bool is_push = pdu.type == WTP_INVOKE && pdu.data.len && (pdu.data.data[0] & ~1) == WSP_PUSH;
    return pdu.tid & FROM_RESPONDER || is_push ? PROBE_FROM_SERVER : PROBE_FROM_CLIENT;
}

static void read_pdu(struct session *session, enum toward toward, struct span bytes, const uint8_t *from)
{
    struct wtp_pdu pdu;
    bool valid = parse_pdu(bytes, &pdu);
    struct wap_segment segment = {toward, pdu.tid & (FROM_RESPONDER - 1), pdu.segment, pdu.data, from};
    bool client_began = !(pdu.tid & FROM_RESPONDER) == (toward == TO_SERVER);

    if (!valid || !client_began || (pdu.type == WTP_INVOKE && (!pdu.data.len || !wsp_method(pdu.data.data[0]))))
        wap_route_to_newest(session, &segment);
    else if (pdu.type == WTP_ACK || pdu.type == WTP_ABORT || pdu.type == WTP_NEGATIVE_ACK)
        wap_route(session, &segment);
    else
        wap_read_segment(session, &segment);
}

static void wtp_feed(struct session *session, enum toward toward, struct span data)
{
    bool concatenated;
    struct reader datagram = open_datagram(data, &concatenated);

    for (const uint8_t *from = data.data; datagram.rest.len; from = datagram.rest.data)
        read_pdu(session, toward, next_pdu(&datagram, concatenated), from);
}

const struct module wtp_module = {
    .key = "wtp",
    .name = "wap",
    .transport = IPPROTO_UDP,
    .ports = {9201},
    .state_size = sizeof(struct wap),
    .probe = wtp_probe,
    .feed = wtp_feed,
    .close = wap_close,
};
