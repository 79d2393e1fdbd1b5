#include "control/calls/record.h"

#include <inttypes.h>

#include "cdr/record.h"
#include "common/clock.h"
#include "common/json.h"

static void set_text(json_t *object, const char *key, const char *text)
{
    if (text && *text)
        json_object_set_new(object, key, json_text(span_of(text)));
}

static int append(const char *text, size_t len, void *out)
{
    buffer_append(out, (struct span){(const uint8_t *)text, len});
    return 0;
}

void call_record_write(const struct call_record *record, struct buffer *out)
{
    static const char *const flag_names[] = {"lookup_failed", "announcement_failed", "credit_failed", "emergency"};
    const struct call_details *details = &record->details;
    char id[33];

    snprintf(id, sizeof id, "%016" PRIx64 "%016" PRIx64, record->id[0], record->id[1]);
    json_t *object =
        json_pack("{s:i,s:s,s:s,s:s,s:s,s:s}", "v", RECORD_VERSION, "id", id, "type", "call", "start",
                  clock_text(record->start_us).text, "end", clock_text(record->end_us).text, "cause", record->cause);
    set_text(object, "msisdn", record->msisdn);
    set_text(object, "payment", record->payment ? payment_names[record->payment] : NULL);
    set_text(object, "caller", details->caller);
    set_text(object, "callee", details->callee);
    set_text(object, "direction", details->is_terminating ? "terminating" : "originating");
    set_text(object, "icid", details->icid);
    set_text(object, "routing_number", details->routing_number);
    set_text(object, "network", record->network);
    set_text(object, "mode", mode_names[record->is_free ? MODE_FREE : MODE_TIME]);
    JSON_SET_COUNTS(object, {"rating_group", record->rating_group}, {"seconds", record->seconds});
    if (record->settled)
        json_object_set_new(object, "settled", json_true());
    if (record->flags)
        json_object_set_new(object, "flags", json_array());
    for (size_t bit = 0; bit < COUNT_OF(flag_names); bit++)
        if (record->flags >> bit & 1)
            json_array_append_new(json_object_get(object, "flags"), json_string(flag_names[bit]));
    json_dump_callback(object, append, out, JSON_COMPACT);
    buffer_append(out, SPAN("\n"));
    json_decref(object);
}
