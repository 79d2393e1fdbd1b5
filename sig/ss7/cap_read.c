#include <errno.h>

#include "sig/ss7/cap.h"

#define TAG_IMSI 0x9f32
#define TAG_LOCATION 0xbf34
#define TAG_MSC 0x9f37
#define TAG_DIALLED 0x9f38
/* A week. */
#define TIME_MAX 6048000

struct span cap_context(uint8_t version)
{
    return version == 2 ? SPAN("\4\0\0\1\0\62\1") : version == 3 ? SPAN("\4\0\0\1\25\3\4") : SPAN("\4\0\0\1\27\3\4");
}

uint8_t cap_version(struct span context)
{
    for (uint8_t version = 2; version <= 4; version++)
        if (span_equal(context, cap_context(version)))
            return version;
    return 0;
}

const char *cap_operation_name(int32_t operation)
{
    static const char *const names[] = {
        [CAP_INITIAL_DP] = "InitialDP",
        [CAP_CONNECT] = "Connect",
        [CAP_RELEASE_CALL] = "ReleaseCall",
        [CAP_REQUEST_REPORT] = "RequestReportBCSMEvent",
        [CAP_EVENT_REPORT] = "EventReportBCSM",
        [CAP_REQUEST_NOTIFICATION] = "RequestNotificationChargingEvent",
        [CAP_NOTIFICATION] = "EventNotificationCharging",
        [CAP_CONTINUE] = "Continue",
        [CAP_APPLY_CHARGING] = "ApplyCharging",
        [CAP_CHARGING_REPORT] = "ApplyChargingReport",
        [CAP_SEND_CHARGING] = "SendChargingInformation",
        [CAP_ACTIVITY_TEST] = "ActivityTest",
    };
    return operation >= 0 && (size_t)operation < COUNT_OF(names) ? names[operation] : NULL;
}

/* Q.763: an odd count has a flag, and the number may end in a stop digit. */
static void read_isup(struct span number, char *out)
{
    struct span packed = span_head(span_after(number, 2), CAP_NUMBER_SIZE / 2 - 1);

    if (packed.len && (number.data[0] & 0x7f) == ISUP_INTERNATIONAL)
        *out++ = '+';
    for (size_t i = 0; packed.len && i < 2 * packed.len - (number.data[0] >> 7); i++) {
        uint8_t digit = packed.data[i / 2] >> i % 2 * 4 & 15;
        if (digit != 15)
            *out++ = "0123456789ABCDE"[digit];
    }
    *out = '\0';
}

static bool read_initial(struct span argument, struct cap_invoke *invoke)
{
    struct span redirecting = ber_find(argument, BER_CONTEXT | 29);
    int32_t event = ber_integer(ber_find(argument, BER_CONTEXT | 28));

    invoke->event = event == CAP_TERMINATING_ATTEMPT ? CAP_TERMINATING_ATTEMPT : CAP_COLLECTED_INFO;
    /* A forwarded leg is paid by whoever forwards it. */
    read_isup(redirecting.len && event != CAP_TERMINATING_ATTEMPT ? redirecting : ber_find(argument, BER_CONTEXT | 3),
              invoke->calling);
    if (!location_read_number(ber_find(argument, TAG_DIALLED), invoke->called))
        read_isup(ber_find(argument, BER_CONTEXT | 2), invoke->called);
    location_read_digits(ber_find(argument, TAG_IMSI), invoke->imsi);
    location_read(ber_find(argument, TAG_LOCATION), &invoke->location);
    if (!invoke->location.msc[0])
        location_read_digits(span_after(ber_find(argument, TAG_MSC), 1), invoke->location.msc);
    return ber_integer(ber_find(argument, BER_CONTEXT)) >= 0;
}

static bool read_advice(struct span elements, struct advice *advice)
{
    bool is_valid = elements.data;

    for (uint32_t i = 0; i < ADVICE_COUNT; i++) {
        struct span element = ber_find(elements, BER_CONTEXT | i);
        advice->of[i] = element.data ? (uint32_t)ber_integer(element) : 0;
        is_valid = is_valid && advice->of[i] <= CAP_ELEMENT_MAX;
    }
    return is_valid;
}

/* Some arguments are BER inside an octet string. */
static struct span unwrap(struct span octets, uint32_t tag)
{
    return ber_is_well_formed(octets) ? ber_find(octets, tag) : SPAN_NONE;
}

static bool read_report(struct span result, struct cap_invoke *invoke)
{
    struct span time = ber_find(result, BER_CONTEXT_GROUP | 1);
    struct span switched = ber_find(time, BER_CONTEXT_GROUP | 1);
    struct span interval = ber_find(switched, BER_CONTEXT | 1);
    int64_t before = interval.data ? ber_integer(interval) : 0;
    int64_t since = ber_integer(ber_find(switched.data ? switched : time, BER_CONTEXT));

    invoke->is_last = span_equal(ber_find(result, BER_CONTEXT | 2), SPAN("\0"));
    invoke->time = (int32_t)min_u64((uint64_t)(before + since), TIME_MAX);
    return before >= 0 && since >= 0 && before + since <= TIME_MAX;
}

static bool read_argument(struct span parameter, struct cap_invoke *invoke)
{
    struct span argument = ber_find(parameter, BER_SEQUENCE);
    struct span first = ber_find(argument, BER_CONTEXT);
    struct span inner;

    switch (invoke->operation) {
    case CAP_INITIAL_DP:
        return read_initial(argument, invoke);
    case CAP_EVENT_REPORT:
        invoke->event = (uint8_t)ber_integer(first);
        invoke->leg = (uint8_t)ber_integer(ber_find(ber_find(argument, BER_CONTEXT_GROUP | 3), BER_CONTEXT | 1));
        invoke->is_interrupted = ber_integer(ber_find(ber_find(argument, BER_CONTEXT_GROUP | 4), BER_CONTEXT)) != 1;
        return first.len == 1;
    case CAP_CHARGING_REPORT:
        return read_report(unwrap(ber_find(parameter, BER_OCTETS), BER_CONTEXT_GROUP), invoke);
    case CAP_NOTIFICATION:
        inner = unwrap(ber_find(argument, BER_CONTEXT | 1), BER_SEQUENCE);
        span_to_string(ber_find(inner, BER_CONTEXT | 7), invoke->currency, sizeof invoke->currency);
        invoke->time = ber_integer(ber_find(inner, BER_CONTEXT | 8));
        return read_advice(inner, &invoke->advice) && invoke->time <= TIME_MAX;
    case CAP_SEND_CHARGING:
        inner = unwrap(first, BER_CONTEXT_GROUP | 1);
        invoke->is_after_answer = inner.data;
        return read_advice(ber_find(inner.data ? inner : unwrap(first, BER_CONTEXT_GROUP), BER_CONTEXT_GROUP),
                           &invoke->advice);
    case CAP_APPLY_CHARGING:
        inner = unwrap(first, BER_CONTEXT_GROUP);
        first = ber_find(inner, BER_CONTEXT | 1);
        invoke->is_last = (first.len && first.data[0]) || ber_find(inner, BER_CONTEXT_GROUP | 1).data;
        return (invoke->time = ber_integer(ber_find(inner, BER_CONTEXT))) > 0 && invoke->time <= TIME_MAX;
    case CAP_CONNECT:
        read_isup(ber_find(ber_find(argument, BER_CONTEXT_GROUP), BER_OCTETS), invoke->called);
        return invoke->called[0];
    case CAP_RELEASE_CALL:
        inner = ber_find(parameter, BER_OCTETS);
        invoke->cause = inner.len > 1 ? inner.data[1] & 0x7f : 0;
        return true;
    default:
        return true;
    }
}

int cap_read(struct span component, struct cap_invoke *invoke)
{
    struct ber_value id;
    struct ber_value value;

    /* A linked id may stand between the invoke id and the operation. */
    if (!ber_next(&component, &id) || !ber_next(&component, &value) ||
        (value.tag == BER_CONTEXT && !ber_next(&component, &value)))
        return -EBADMSG;
    if (value.tag != BER_INTEGER || !cap_operation_name(ber_integer(value.content)))
        return -ENOTSUP;
    *invoke = (struct cap_invoke){.operation = (uint8_t)ber_integer(value.content)};
    return read_argument(component, invoke) ? 0 : -EBADMSG;
}
