/* Every record passes through this encoder, so it uses neither printf nor an object tree. */
#include "cdr/record.h"

#include <netinet/in.h>

#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"

/* Covers every key, number and name, and the bearer's strings with each byte escaped. */
#define FIXED_PART_MAX 4096
#define ESCAPED_BYTE_MAX 6

#define KEY(out, name) span_put(out, SPAN(",\"" name "\":"))
#define NAME_OF(id, name) name,

static const char *const cause_names[] = {RECORD_CAUSES(NAME_OF)};
static const char *const flag_names[] = {FLAGS(NAME_OF)};
static const char *const mms_names[] = {[MMS_SEND] = "send", [MMS_RETRIEVE] = "retrieve", [MMS_OTHER] = "other"};
static const char *const transport_names[256] = {
    [IPPROTO_ICMP] = "icmp", [IPPROTO_IGMP] = "igmp", [IPPROTO_TCP] = "tcp",       [IPPROTO_UDP] = "udp",
    [IPPROTO_GRE] = "gre",   [IPPROTO_ESP] = "esp",   [IPPROTO_ICMPV6] = "icmpv6", [IPPROTO_SCTP] = "sctp",
};

struct span record_subscriber(const struct record *record, struct address_text *spare)
{
    if (record->has_bearer && record->bearer.msisdn[0])
        return span_of(record->bearer.msisdn);
    if (record->has_bearer && record->bearer.imsi[0])
        return span_of(record->bearer.imsi);
    *spare = address_text(&record->subscriber_ip);
    return span_of(spare->text);
}

uint32_t record_node;

char *record_format_id(char *out, const uint64_t id[2])
{
    return number_format_hex(number_format_hex(out, id[0] ^ (uint64_t)record_node << RECORD_NODE_SHIFT, 16), id[1], 16);
}

size_t record_encoded_max(const struct record *record)
{
    return FIXED_PART_MAX + ESCAPED_BYTE_MAX * record_text_len(record);
}

/* A byte that is not part of valid UTF-8 becomes %XX, as it would in a URL. */
static char *put_character(char *out, struct span *text)
{
    uint8_t c = text->data[0];
    size_t len = text_utf8_length(*text);

    if (!len) {
        *out++ = '%';
        out = number_format_hex(out, c, 2);
    } else if (c < ' ') {
        out = number_format_hex(span_put(out, SPAN("\\u")), c, 4);
    } else {
        if (c == '"' || c == '\\')
            *out++ = '\\';
        for (size_t i = 0; i < len; i++)
            *out++ = (char)text->data[i];
    }
    *text = span_after(*text, len ? len : 1);
    return out;
}

static char *put_text(char *out, struct span text)
{
    *out++ = '"';
    while (text.len) {
        struct span plain = span_head(text, text_plain_len(text));
        out = span_put(out, plain);
        text = span_after(text, plain.len);
        if (text.len)
            out = put_character(out, &text);
    }
    *out++ = '"';
    return out;
}

/* For our own names, which need no escaping. */
static char *put_name(char *out, const char *name)
{
    *out++ = '"';
    out = stpcpy(out, name);
    *out++ = '"';
    return out;
}

static char *put_name_or_number(char *out, const char *name, uint8_t number)
{
    char digits[NUMBER_TEXT_MAX + 1];
    *number_format(digits, number) = '\0';
    return put_name(out, name ? name : digits);
}

static char *put_time(char *out, uint64_t time_us)
{
    *out++ = '"';
    out = clock_format(out, time_us);
    *out++ = '"';
    return out;
}

static char *put_address(char *out, const struct address *address)
{
    *out++ = '"';
    out = address_format(out, address);
    *out++ = '"';
    return out;
}

static char *put_bearer(char *out, const struct bearer *bearer)
{
    if (bearer->imsi[0])
        out = put_name(KEY(out, "imsi"), bearer->imsi);
    if (bearer->msisdn[0])
        out = put_name(KEY(out, "msisdn"), bearer->msisdn);
    if (bearer->payment)
        out = put_name(KEY(out, "payment"), payment_names[bearer->payment]);
    if (bearer->apn[0])
        out = put_text(KEY(out, "apn"), span_of(bearer->apn));
    if (bearer->qos[0])
        out = put_text(KEY(out, "qos"), span_of(bearer->qos));
    if (bearer->has_charging_id)
        out = number_format(KEY(out, "charging_id"), bearer->charging_id);
    if (address_is_set(&bearer->ggsn))
        out = put_address(KEY(out, "ggsn_address"), &bearer->ggsn);
    if (address_is_set(&bearer->sgsn))
        out = put_address(KEY(out, "sgsn_address"), &bearer->sgsn);
    if (bearer->rat)
        out = put_name_or_number(KEY(out, "rat"), bearer_rat_name(bearer->rat), bearer->rat);
    if (bearer->serving_plmn[0])
        out = put_name(KEY(out, "serving_plmn"), bearer->serving_plmn);
    return out;
}

static char *put_flow(char *out, const struct record *record)
{
    if (record->has_subscriber_ip)
        out = put_address(KEY(out, "subscriber_ip"), &record->subscriber_ip);
    if (!record->has_flow)
        return out;
    if (record->has_ports)
        out = number_format(KEY(out, "subscriber_port"), record->subscriber_port);
    out = put_address(KEY(out, "server_ip"), &record->server_ip);
    if (record->has_ports)
        out = number_format(KEY(out, "server_port"), record->server_port);
    return put_name_or_number(KEY(out, "transport"), transport_names[record->transport], record->transport);
}

static char *put_classification(char *out, const struct record *record)
{
    if (record->module)
        out = put_name(KEY(out, "module"), record->module);
    if (record->app)
        out = put_text(KEY(out, "app"), span_of(record->app));
    if (record->host_len)
        out = put_text(KEY(out, "host"), record_host(record));
    if (record->url_len)
        out = put_text(KEY(out, "url"), record_url(record));
    if (record->method_len)
        out = put_text(KEY(out, "method"), (struct span){record->text, record->method_len});
    if (record->status)
        out = number_format(KEY(out, "status"), record->status);
    if (record->mms)
        out = put_name(KEY(out, "mms"), mms_names[record->mms]);
    if (record->service) {
        out = put_text(KEY(out, "service"), span_of(record->service->name));
        out = number_format(KEY(out, "rating_group"), record->service->rating_group);
        out = put_name(KEY(out, "mode"), mode_names[record->service->mode]);
    }
    return out;
}

static char *put_usage(char *out, const struct record *record)
{
    const struct service *service = record->service;
    uint64_t retransmitted = record->retransmitted_bytes[UP] + record->retransmitted_bytes[DOWN];

    out = number_format(KEY(out, "bytes_up"), record->bytes[UP]);
    out = number_format(KEY(out, "bytes_down"), record->bytes[DOWN]);
    out = number_format(KEY(out, "packets_up"), record->packets[UP]);
    out = number_format(KEY(out, "packets_down"), record->packets[DOWN]);
    if (retransmitted || (record->has_flow && record->transport == IPPROTO_TCP)) {
        out = number_format(KEY(out, "retransmitted_bytes_up"), record->retransmitted_bytes[UP]);
        out = number_format(KEY(out, "retransmitted_bytes_down"), record->retransmitted_bytes[DOWN]);
    }
    if (record_uncharged_bytes(record))
        out = number_format(KEY(out, "uncharged_bytes"), record_uncharged_bytes(record));
    if (record->events || (service && service->mode == MODE_EVENT))
        out = number_format(KEY(out, "events"), record->events);
    if (record->seconds || (service && service->mode == MODE_TIME))
        out = number_format(KEY(out, "seconds"), record->seconds);
    return out;
}

static char *put_flags(char *out, unsigned flags)
{
    char separator = '[';
    for (size_t i = 0; i < COUNT_OF(flag_names); i++) {
        if (flags >> i & 1) {
            *out++ = separator;
            out = put_name(out, flag_names[i]);
            separator = ',';
        }
    }
    *out++ = ']';
    return out;
}

char *record_encode(char *out, const struct record *record)
{
    out = number_format(span_put(out, SPAN("{\"v\":")), RECORD_VERSION);
    out = record_format_id(span_put(out, SPAN(",\"id\":\"")), record->id);
    out = span_put(out, SPAN("\",\"type\":\"data\""));
    out = put_time(KEY(out, "start"), record->start_us);
    out = put_time(KEY(out, "end"), record->end_us);
    out = put_name(KEY(out, "cause"), cause_names[record->cause]);
    if (record->has_bearer)
        out = put_bearer(out, &record->bearer);
    out = put_usage(put_classification(put_flow(out, record), record), record);
    if (record->settled)
        out = span_put(KEY(out, "settled"), SPAN("true"));
    if (record->flags)
        out = put_flags(KEY(out, "flags"), record->flags);
    return span_put(out, SPAN("}\n"));
}
