#include "cdr/record_text.h"

#include "common/number.h"
#include "common/trace.h"

void record_describe_match(const struct record *record, struct buffer *out)
{
    const struct service *service = record->service;
    struct span name = record->url_len ? record_url(record) : record_host(record);

    if (name.len)
        buffer_printf(out, "%.*s at ", (int)min_size(name.len, 200), name.data);
    if (record->has_flow)
        buffer_printf(out, "%s port %u, from port %u,", address_text(&record->server_ip).text, record->server_port,
                      record->subscriber_port);
    else
        buffer_append(out, SPAN("summed traffic"));
    if (service)
        buffer_printf(out, " matches the rule for %s (group %u, %s)", service->name, service->rating_group,
                      mode_names[service->mode]);
    else
        buffer_append(out, SPAN(" matches no rule"));
}

void record_trace(const struct record *record)
{
    struct buffer text = {0};

    if (!record->has_bearer || !trace_wants(record->bearer.msisdn))
        return;
    record_describe_match(record, &text);
    trace(record->bearer.msisdn, PARTY_inline, PARTY_inline, "record of %s bytes%s: %.*s",
          number_grouped(record->bytes[UP] + record->bytes[DOWN]).text, record->settled ? ", paid online" : "",
          (int)text.len, text.data);
    buffer_free(&text);
}
