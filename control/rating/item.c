#include "control/rating/item.h"

#include <errno.h>

#include "cdr/record.h"
#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"

#define SPAN_MAX_DAYS 62
#define DETAIL_MAX 255

static int read_identity(struct item *item, struct fields *fields)
{
    const struct span *of = fields->of;
    int kind = text_choose(of[FIELD_type], (const char *const[]){"data", "call", "event", NULL});
    uint64_t version;

    if (fields_number(fields, FIELD_v, UINT32_MAX, &version) < 0 || version != RECORD_VERSION)
        return fields_refuse(fields, "v must be %d, the format version that this release reads", RECORD_VERSION);
    if (!item->id.len || item->id.len > REFERENCE_MAX || span_find(item->id, 0) < item->id.len)
        return fields_refuse(fields, "id must be text of 1 to %d bytes", REFERENCE_MAX);
    if (kind < 0)
        return fields_refuse(fields, "type must be data, call or event");
    item->kind = (uint8_t)kind;
    if (kind == ITEM_CALL && !item->msisdn.len && !item->imsi.len)
        item->msisdn = span_equal(of[FIELD_direction], SPAN("terminating")) ? of[FIELD_callee] : of[FIELD_caller];
    item->msisdn = span_after(item->msisdn, span_starts(item->msisdn, SPAN("+")));
    if (!number_is_digits(item->msisdn, 0, IDENTITY_DIGITS_MAX) ||
        !number_is_digits(item->imsi, 0, IDENTITY_DIGITS_MAX))
        return fields_refuse(fields, "msisdn and imsi must be up to %d digits", IDENTITY_DIGITS_MAX);
    if (item->event_id.len > REFERENCE_MAX || item->event_source.len > REFERENCE_MAX ||
        item->ggsn_address.len >= ADDRESS_TEXT_MAX)
        return fields_refuse(fields, "event_id, source or ggsn_address is too long");
    return 0;
}

static int read_times(struct item *item, struct fields *fields)
{
    /* An event happens at one moment, so either time will do. */
    bool is_event = item->kind == ITEM_EVENT;

    if (fields_time(fields, is_event && !fields->of[FIELD_start].len ? FIELD_end : FIELD_start, &item->start_us) < 0 ||
        fields_time(fields, is_event && !fields->of[FIELD_end].len ? FIELD_start : FIELD_end, &item->end_us) < 0)
        return -EINVAL;
    if (item->end_us < item->start_us || item->end_us - item->start_us > SPAN_MAX_DAYS * DAY_US)
        return fields_refuse(fields, "end must be from 0 to %d days after start", SPAN_MAX_DAYS);
    return 0;
}

static int read_usage(struct item *item, struct fields *fields)
{
    uint64_t up;
    uint64_t down;

    if (fields_number(fields, FIELD_bytes_up, UNITS_MAX / 2, &up) < 0 ||
        fields_number(fields, FIELD_bytes_down, UNITS_MAX / 2, &down) < 0 ||
        fields_number(fields, FIELD_uncharged_bytes, up + down, &item->uncharged_bytes) < 0 ||
        fields_number(fields, FIELD_seconds, UINT32_MAX, &item->seconds) < 0 ||
        fields_number(fields, FIELD_events, UINT32_MAX, &item->events) < 0)
        return -EINVAL;
    item->bytes = up + down;
    if (item->kind == ITEM_DATA && (!fields->of[FIELD_bytes_up].len || !fields->of[FIELD_bytes_down].len))
        return fields_refuse(fields, "a data record must have bytes_up and bytes_down");
    if (item->kind == ITEM_EVENT && !fields->of[FIELD_events].len)
        item->events = 1;
    if (item->kind != ITEM_DATA && fields->of[FIELD_amount].len &&
        (money_parse(fields->of[FIELD_amount], &item->amount) < 0 || item->amount < 0))
        return fields_refuse(fields, "amount must be a decimal string such as \"0.50\", and not negative");
    return 0;
}

static int read_class(struct item *item, struct fields *fields)
{
    int mode = fields->of[FIELD_mode].len ? text_choose(fields->of[FIELD_mode], mode_names) : UNIT_ANY;
    uint64_t number;

    if (mode < 0)
        return fields_refuse(fields, "mode must be volume, time, event, free or external");
    if (fields_number(fields, FIELD_charging_id, UINT32_MAX, &number) < 0 ||
        fields_number(fields, FIELD_rating_group, UINT32_MAX, &number) < 0)
        return -EINVAL;
    /* The server of an external service is the one that bills it, whatever mode its record repeats. */
    item->mode = item->kind == ITEM_EVENT ? MODE_EVENT : (uint8_t)mode;
    item->query.type = item->kind == ITEM_CALL ? USAGE_CALL : USAGE_DATA;
    item->query.unit = item->mode;
    item->query.rating_group = (uint32_t)number;
    item->query.has_rating_group = fields->of[FIELD_rating_group].len;
    return 0;
}

int item_read(struct item *item, struct fields *fields, struct span line)
{
    const struct span *of = fields->of;
    struct span detail = of[FIELD_host].len     ? of[FIELD_host]
                         : of[FIELD_callee].len ? of[FIELD_callee]
                         : of[FIELD_source].len ? of[FIELD_source]
                                                : of[FIELD_app];

    *item = (struct item){
        .id = of[FIELD_id],
        .msisdn = of[FIELD_msisdn],
        .imsi = of[FIELD_imsi],
        .service = span_head(of[FIELD_service].len ? of[FIELD_service] : of[FIELD_type], DETAIL_MAX),
        .detail = span_head(detail, DETAIL_MAX),
        .serving_plmn = of[FIELD_serving_plmn],
        .ggsn_address = of[FIELD_ggsn_address],
        .charging_id = of[FIELD_charging_id],
        .event_source = of[FIELD_source],
        .event_id = of[FIELD_event_id],
        .query = {.qos = of[FIELD_qos], .network = of[FIELD_network], .direction = of[FIELD_direction]},
        .line = line,
        .access = of[FIELD_access],
        .app = of[FIELD_app],
        .addresses = {of[FIELD_subscriber_ip], of[FIELD_server_ip]},
        .ports = {of[FIELD_subscriber_port], of[FIELD_server_port]},
        .is_udp = span_equal(of[FIELD_transport], SPAN("udp")),
        .is_call_media = span_contains_nocase(of[FIELD_flags], SPAN("\"call_media\"")),
        .amount = -1,
        .settled = span_equal(of[FIELD_settled], SPAN("true")),
    };
    return read_identity(item, fields) || read_times(item, fields) || read_usage(item, fields) ||
                   read_class(item, fields)
               ? -EINVAL
               : 0;
}

uint64_t item_units(const struct item *item, uint8_t unit)
{
    return unit == MODE_VOLUME ? item->bytes - item->uncharged_bytes : unit == MODE_TIME ? item->seconds : item->events;
}
