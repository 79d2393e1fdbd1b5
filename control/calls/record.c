#include "control/calls/record.h"

#include <inttypes.h>

#include "cdr/record.h"
#include "common/clock.h"
#include "common/json.h"

void call_record_write(const struct call_record *record, struct buffer *out)
{
    static const char *const flag_names[] = {"lookup_failed",  "announcement_failed", "credit_failed", "emergency",
                                             "hlr_failed",     "location_failed",     "forwarded",     "voicemail",
                                             "default_tariff", "unknown_currency"};
    const struct call_details *details = &record->details;
    char id[33];

    *record_format_id(id, record->id) = '\0';
    json_t *object =
        json_pack("{s:i,s:s,s:s,s:s,s:s,s:s}", "v", RECORD_VERSION, "id", id, "type", "call", "start",
                  clock_text(record->start_us).text, "end", clock_text(record->end_us).text, "cause", record->cause);
    json_set_text(object, "msisdn", record->msisdn);
    json_set_text(object, "payment", record->payment ? payment_names[record->payment] : NULL);
    json_set_text(object, "caller", details->caller);
    json_set_text(object, "callee", details->callee);
    json_set_text(object, "direction", details->is_terminating ? "terminating" : "originating");
    json_set_text(object, "icid", details->icid);
    json_set_text(object, "routing_number", details->routing_number);
    json_set_text(object, "network", record->network);
    json_set_text(object, "mode", mode_names[record->mode]);
    json_set_text(object, "imsi", record->imsi);
    json_set_text(object, "roaming_number", record->roaming_number);
    json_set_text(object, "partner", record->partner);
    if (record->is_priced) {
        json_set_text(object, "amount", money_text(record->amount).text);
        json_set_text(object, "visited_amount", money_text(record->visited_amount).text);
        json_set_text(object, "home_amount", money_text(record->amount - record->visited_amount).text);
        json_set_text(object, "tariff", money_text(record->tariff).text);
        json_set_text(object, "visited_tariff", money_text(record->visited_tariff).text);
    }
    if (record->roaming_number[0] || record->is_roaming)
        json_object_set_new(object, "roaming", json_boolean(record->is_roaming));
    json_set_text(object, "serving_plmn", details->location.plmn);
    json_set_text(object, "msc_address", details->location.msc);
    json_set_text(object, "cell", details->location.cell);
    JSON_SET_COUNTS(object, {"rating_group", record->rating_group}, {"seconds", record->seconds});
    if (record->carriage)
        json_object_set_new(object, "access", carriage_to_json(record->carriage));
    else if (record->access.len)
        json_object_set_new(object, "access",
                            json_loadb((const char *)record->access.data, record->access.len, 0, NULL));
    if (record->settled)
        json_object_set_new(object, "settled", json_true());
    if (record->flags)
        json_object_set_new(object, "flags", json_array());
    for (size_t bit = 0; bit < COUNT_OF(flag_names); bit++)
        if (record->flags >> bit & 1)
            json_array_append_new(json_object_get(object, "flags"), json_string(flag_names[bit]));
    json_append(object, out);
    buffer_append(out, SPAN("\n"));
    json_decref(object);
}
