#include "classifiers/dns.h"

#include <arpa/nameser.h>

void dns_each_address(struct span message, dns_address_fn *on_address, void *context)
{
    uint8_t name[NS_MAXDNAME];
    ns_msg parsed;
    ns_rr record;

    if (ns_initparse(message.data, (int)message.len, &parsed) < 0 || !ns_msg_getflag(parsed, ns_f_qr) ||
        ns_msg_getflag(parsed, ns_f_rcode) || ns_msg_count(parsed, ns_s_qd) != 1 ||
        ns_parserr(&parsed, ns_s_qd, 0, &record) < 0)
        return;
    struct span asked = span_lower(span_of(record.name), name);

    for (int i = 0; i < ns_msg_count(parsed, ns_s_an) && !ns_parserr(&parsed, ns_s_an, i, &record); i++) {
        struct address address;
        if (record.type == ns_t_a && record.rdlength == NS_INADDRSZ)
            address = address_from_v4(record.rdata);
        else if (record.type == ns_t_aaaa && record.rdlength == NS_IN6ADDRSZ)
            address = address_from_v6(record.rdata);
        else
            continue;
        on_address(context, asked, &address, record.ttl);
    }
}

struct span dns_question(struct span message, uint8_t out[HOST_MAX])
{
    struct reader reader = {span_after(message, NS_HFIXEDSZ), false};
    size_t len = 0;

    /* A standard query with one question, no answers, and at most an EDNS record. */
    if (message.len < NS_HFIXEDSZ || message.data[2] & 0xfe || load_be16(message.data + 4) != 1 ||
        load_be32(message.data + 6) || load_be16(message.data + 10) > 1)
        return SPAN_NONE;
    for (struct span label; (label = reader_vector(&reader, 1)).len; out[len++] = '.') {
        if (label.len > NS_MAXLABEL || len + label.len >= HOST_MAX)
            return SPAN_NONE;
        for (size_t i = 0; i < label.len; i++) {
            reader.failed |= !ascii_is_alnum(label.data[i]) && label.data[i] != '-' && label.data[i] != '_';
            out[len++] = ascii_lower(label.data[i]);
        }
    }
    reader_take(&reader, NS_QFIXEDSZ);
    return reader.failed || !len ? SPAN_NONE : (struct span){out, len - 1};
}
