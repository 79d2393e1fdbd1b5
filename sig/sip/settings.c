#include "sig/sip/settings.h"

#include "common/text.h"

int sip_read_uri(struct config_value value, const struct config_field *field, void *out)
{
    struct span uri = config_text(value);
    struct span rest = span_after(uri, 4);
    struct span host = span_cut(&rest, ';');
    struct address address;

    if (span_find(host, '@') < host.len)
        span_cut(&host, '@');
    bool is_bracketed = span_starts(host, SPAN("["));
    host = span_after(span_head(host, span_find(host, is_bracketed ? ']' : ':')), is_bracketed);
    if (!span_starts_nocase(uri, SPAN("sip:")) || address_parse(host, &address) < 0 || span_find(uri, ' ') < uri.len ||
        text_plain_len(uri) < uri.len)
        return config_expected(value, "a SIP URI with an IP address, such as sip:192.0.2.7:5060");
    return config_string(value, field, out);
}

int sip_read_own_address(struct config_value value, const struct config_field *field, void *out)
{
    const struct address *address = out;
    int error = config_address(value, field, out);

    if (!error &&
        (!address_is_set(address) || (address_is_v4(address) && !load_be32(address->bytes + ADDRESS_V4_OFFSET))))
        return config_expected(value, "one address of this host, since peers are told to send to it");
    return error;
}
