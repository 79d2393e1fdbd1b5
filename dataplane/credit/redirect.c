#include "dataplane/credit/redirect.h"

#include "classifiers/message.h"
#include "dataplane/engine/decode.h"

#define MAC_LEN 6
#define LINK_HEADER_MAX 64
#define IPV4_LEN 20
#define IPV6_LEN 40
#define TCP_LEN 20
#define TTL 64
#define PUSH 0x08

static void store_be32(uint8_t *out, uint32_t value)
{
    store_be16(out, value >> 16);
    store_be16(out + 2, value);
}

static uint32_t sum_words(const uint8_t *bytes, size_t len, uint32_t sum)
{
    for (size_t i = 0; i < len; i++)
        sum += i % 2 ? bytes[i] : (uint32_t)bytes[i] << 8;
    return sum;
}

static void store_checksum(uint8_t *out, uint32_t sum)
{
    while (sum >> 16)
        sum = (sum & UINT16_MAX) + (sum >> 16);
    store_be16(out, ~sum);
}

/* Returns the sum of the pseudo-header. */
static uint32_t write_ip(uint8_t *header, const struct packet *asked, size_t tcp_len)
{
    bool is_v6 = asked->kind & KIND_V6;
    size_t address_len = is_v6 ? 16 : 4;
    uint8_t *addresses = header + (is_v6 ? 8 : 12);

    memcpy(addresses, asked->addresses[1].bytes + 16 - address_len, address_len);
    memcpy(addresses + address_len, asked->addresses[0].bytes + 16 - address_len, address_len);
    header[0] = is_v6 ? 0x60 : 0x45;
    store_be16(header + (is_v6 ? 4 : 2), tcp_len + (is_v6 ? 0 : IPV4_LEN));
    header[is_v6 ? 6 : 9] = IPPROTO_TCP;
    header[is_v6 ? 7 : 8] = TTL;
    if (!is_v6)
        store_checksum(header + 10, sum_words(header, IPV4_LEN, 0));
    return sum_words(addresses, 2 * address_len, (uint32_t)tcp_len + IPPROTO_TCP);
}

size_t redirect_answer(struct span frame, const char *url, uint8_t out[REDIRECT_FRAME_MAX])
{
    struct span ip = frame;
    struct fragment fragment;
    struct packet asked;

    if (decode_link(LINK_ETHERNET, &ip) != DECODED || frame.len - ip.len > LINK_HEADER_MAX ||
        decode_ip(ip, (uint32_t)ip.len, &asked, &fragment) != DECODED || asked.tcp_flags & TCP_FLAG_RST)
        return 0;
    bool opens = (asked.tcp_flags & (TCP_FLAG_SYN | TCP_FLAG_ACK)) == TCP_FLAG_SYN;
    bool closes = asked.tcp_flags & TCP_FLAG_FIN && !asked.payload_len;
    bool requests =
        !opens && asked.payload_len && message_probe(packet_payload(&asked), SPAN("HTTP/"), true) == PROBE_FROM_CLIENT;
    if (!opens && !closes && !requests)
        return 0;

    size_t link_len = frame.len - ip.len;
    uint8_t *tcp = out + link_len + (asked.kind & KIND_V6 ? IPV6_LEN : IPV4_LEN);
    char *end = (char *)tcp + TCP_LEN;
    memset(out, 0, REDIRECT_FRAME_MAX);
    memcpy(out, frame.data, link_len);
    memcpy(mempcpy(out, frame.data + MAC_LEN, MAC_LEN), frame.data, MAC_LEN);
    if (requests)
        end = stpcpy(stpcpy(stpcpy(end, "HTTP/1.1 302 Found\r\nLocation: "), url),
                     "\r\nCache-Control: no-store\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");

    size_t tcp_len = (size_t)((uint8_t *)end - tcp);
    store_be16(tcp, asked.ports[1]);
    store_be16(tcp + 2, asked.ports[0]);
    store_be32(tcp + 4, opens ? (uint32_t)hash_add(hash_secret(), asked.seq) : asked.ack);
    store_be32(tcp + 8, asked.seq + (requests ? asked.payload_len : 1));
    tcp[12] = TCP_LEN / 4 << 4;
    tcp[13] = TCP_FLAG_ACK | (opens ? TCP_FLAG_SYN : requests ? TCP_FLAG_FIN | PUSH : 0);
    store_be16(tcp + 14, UINT16_MAX);
    store_checksum(tcp + 16, sum_words(tcp, tcp_len, write_ip(out + link_len, &asked, tcp_len)));
    return (size_t)((uint8_t *)end - out);
}
