#include "dataplane/engine/decode.h"

enum ether_type {
    ETHER_LENGTH_MAX = 1500,
    ETHER_IPV4 = 0x0800,
    ETHER_VLAN = 0x8100,
    ETHER_IPV6 = 0x86dd,
    ETHER_MPLS = 0x8847,
    ETHER_MPLS_MULTICAST = 0x8848,
    ETHER_PPPOE = 0x8864,
    ETHER_PROVIDER_VLAN = 0x88a8,
    ETHER_OLD_QINQ = 0x9100,
    ETHER_OLD_QINQ_2 = 0x9200,
    ETHER_UNKNOWN = 0xffff,
};

#define MAC_PAIR_LEN 12
#define ETHERNET_LEN 14

static uint16_t read_type(struct reader *reader)
{
    return (uint16_t)reader_number(reader, 2);
}

static uint16_t read_ethernet(struct reader *reader)
{
    reader_take(reader, MAC_PAIR_LEN);
    return read_type(reader);
}

static uint16_t read_ppp(struct reader *reader)
{
    if (span_starts(reader->rest, SPAN("\xff\x03")))
        reader_take(reader, 2);
    unsigned protocol = reader_byte(reader);
    if (!(protocol & 1)) /* not compressed to one byte */
        protocol = protocol << 8 | reader_byte(reader);
    return protocol == 0x21    ? ETHER_IPV4
           : protocol == 0x57  ? ETHER_IPV6
           : protocol == 0x281 ? ETHER_MPLS
                               : ETHER_UNKNOWN;
}

static uint16_t guess_from_version(struct reader *reader)
{
    reader->failed |= !reader->rest.len;
    unsigned version = reader->failed ? 0 : reader->rest.data[0] >> 4;
    return version == 4 ? ETHER_IPV4 : version == 6 ? ETHER_IPV6 : ETHER_UNKNOWN;
}

/* MPLS does not name its payload. A first nibble of 0 is the control word of an Ethernet pseudowire. */
static uint16_t read_mpls(struct reader *reader)
{
    while (!(reader_number(reader, 4) & 0x100) && !reader->failed)
        continue;
    if (!reader->rest.len || reader->rest.data[0] >> 4)
        return guess_from_version(reader);
    reader_take(reader, 4);
    return read_ethernet(reader);
}

/* The address family is in the byte order, and the numbering, of the machine that captured. */
static uint16_t read_loopback(struct reader *reader)
{
    uint64_t word = reader_number(reader, 4);
    uint64_t family = word >> 24 ? word >> 24 : word;
    return family == 2                                                    ? ETHER_IPV4
           : family == 10 || family == 24 || family == 28 || family == 30 ? ETHER_IPV6
                                                                          : ETHER_UNKNOWN;
}

/* 0 for a link type that is not known. */
static uint16_t read_first_header(uint32_t link_type, struct reader *reader)
{
    uint16_t type;

    switch (link_type) {
    case LINK_ETHERNET:
        type = read_ethernet(reader);
        break;
    case LINK_NULL:
    case LINK_LOOP:
        return read_loopback(reader);
    case LINK_PPP:
    case LINK_PPP_HDLC:
        return read_ppp(reader);
    case LINK_RAW:
    case LINK_RAW_OLD:
    case LINK_RAW_OPENBSD:
    case LINK_IPV4:
    case LINK_IPV6:
        return guess_from_version(reader);
    case LINK_CISCO_HDLC:
    case LINK_LINUX_SLL:
        reader_take(reader, link_type == LINK_LINUX_SLL ? 14 : 2);
        type = read_type(reader);
        break;
    case LINK_LINUX_SLL2:
        type = read_type(reader);
        reader_take(reader, 18);
        break;
    default:
        return 0;
    }
    return type ? type : ETHER_UNKNOWN;
}

bool decode_knows_link(uint32_t link_type)
{
    return read_first_header(link_type, &(struct reader){0});
}

enum counter decode_link(uint32_t link_type, struct span *bytes)
{
    if (LIKELY(link_type == LINK_ETHERNET && bytes->len >= ETHERNET_LEN &&
               load_be16(bytes->data + MAC_PAIR_LEN) == ETHER_IPV4)) {
        *bytes = span_after(*bytes, ETHERNET_LEN);
        return DECODED;
    }
    struct reader reader = {*bytes, false};
    uint16_t type = read_first_header(link_type, &reader);
    if (!type)
        return COUNTER_UNKNOWN_LINK;

    while (!reader.failed && type != ETHER_IPV4 && type != ETHER_IPV6) {
        if (type == ETHER_VLAN || type == ETHER_PROVIDER_VLAN || type == ETHER_OLD_QINQ || type == ETHER_OLD_QINQ_2) {
            reader_take(&reader, 2);
            type = read_type(&reader);
        } else if (type == ETHER_MPLS || type == ETHER_MPLS_MULTICAST) {
            type = read_mpls(&reader);
        } else if (type == ETHER_PPPOE) {
            reader_take(&reader, 6);
            type = read_ppp(&reader);
        } else if (type <= ETHER_LENGTH_MAX && span_starts(reader.rest, SPAN("\xaa\xaa\x03\0\0\0"))) {
            reader_take(&reader, 6); /* LLC and SNAP */
            type = read_type(&reader);
        } else {
            return COUNTER_NOT_IP;
        }
    }
    *bytes = reader.rest;
    return reader.failed ? COUNTER_TRUNCATED : DECODED;
}
