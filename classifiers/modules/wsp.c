/* Connectionless WSP: a transaction id, then a PDU. */
#include "classifiers/wap.h"
#include "classifiers/wsp_pdu.h"

static enum probe_answer wsp_probe(const struct probe *probe)
{
    struct wsp_pdu pdu;

    if (!probe->on_own_port || probe->data.len < 3)
        return PROBE_NO;
    wsp_parse(span_after(probe->data, 1), &pdu);
    if (pdu.method)
        return pdu.uri.len && pdu.uri.data[0] > ' ' && pdu.uri.data[0] < 0x7f ? PROBE_FROM_CLIENT : PROBE_NO;
    return (pdu.status >= 100 && pdu.status < 506) || probe->data.data[1] == WSP_PUSH ? PROBE_FROM_SERVER : PROBE_NO;
}

static void wsp_feed(struct session *session, enum toward toward, struct span datagram)
{
    struct wap_segment segment = {toward, datagram.data[0], 0, span_after(datagram, 1), datagram.data};
    uint8_t type = segment.data.len ? segment.data.data[0] : 0;

    if (toward == TO_SERVER ? wsp_method(type) != NULL : type == WSP_REPLY)
        wap_read_segment(session, &segment);
    else
        wap_route_to_newest(session, &segment);
}

const struct module wsp_module = {
    .key = "wsp",
    .name = "wap",
    .transport = IPPROTO_UDP,
    .ports = {9200},
    .state_size = sizeof(struct wap),
    .probe = wsp_probe,
    .feed = wsp_feed,
    .close = wap_close,
};
