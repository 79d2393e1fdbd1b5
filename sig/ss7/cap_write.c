#include "sig/ss7/cap.h"
#include "sig/ss7/tcap.h"

#define BER_BOOLEAN 0x01
#define TRUE 0xff
#define ISUP_UNKNOWN 2
#define ISUP_E164 0x10
#define NETWORK_PROVIDED 3
/* Our value of eventTypeCharging, which INAP leaves to the operator. */
#define TARIFF_EVENT 1

enum side {
    SENDING_SIDE,
    RECEIVING_SIDE,
};

static void put_inside(struct ber_writer *out, uint8_t outer, uint8_t inner, uint8_t value)
{
    ber_put(out, outer, (struct span){(uint8_t[]){inner, 1, value}, 3});
}

static void put_isup(struct ber_writer *out, uint8_t tag, const char *number, uint8_t screening)
{
    bool is_international = *number == '+';
    const char *digits = number + is_international;
    size_t len = strlen(digits);
    uint8_t bytes[2 + CAP_NUMBER_SIZE / 2] = {
        (uint8_t)(len % 2 << 7 | (is_international ? ISUP_INTERNATIONAL : ISUP_UNKNOWN)), ISUP_E164 | screening};

    for (size_t i = 0; i < len; i++)
        bytes[2 + i / 2] |= (uint8_t)(((digits[i] & 15) + (digits[i] > '9' ? 9 : 0)) << i % 2 * 4);
    if (len)
        ber_put(out, tag, (struct span){bytes, 2 + (len + 1) / 2});
}

static void put_advice(struct ber_writer *out, const struct advice *advice)
{
    for (unsigned i = 0; i < ADVICE_COUNT; i++)
        ber_put_integer(out, (uint8_t)(BER_CONTEXT | i), advice->of[i]);
}

static void write_charging(struct ber_writer *out, const struct cap_invoke *invoke)
{
    put_advice(out, &invoke->advice);
    ber_wrap(out, 0, BER_CONTEXT_GROUP);
    ber_wrap(out, 0, BER_CONTEXT_GROUP | invoke->is_after_answer);
    ber_wrap(out, 0, BER_CONTEXT);
    put_inside(out, BER_CONTEXT_GROUP | 1, BER_CONTEXT | SENDING_SIDE, 1);
}

/* Each version says "release, with a warning tone" in its own way. */
static void write_limit(struct ber_writer *out, uint8_t version, const struct cap_invoke *invoke)
{
    ber_put_integer(out, BER_CONTEXT, (uint32_t)invoke->time);
    if (invoke->is_last && version > 2)
        ber_put_small(out, BER_CONTEXT | 1, TRUE);
    if (invoke->is_last && version == 3)
        ber_put_small(out, BER_CONTEXT | 3, TRUE);
    else if (invoke->is_last)
        put_inside(out, BER_CONTEXT_GROUP | (version == 2 ? 1 : 3), BER_BOOLEAN, TRUE);
    ber_wrap(out, 0, BER_CONTEXT_GROUP);
    ber_wrap(out, 0, BER_CONTEXT);
    put_inside(out, BER_CONTEXT_GROUP | 2, BER_CONTEXT | SENDING_SIDE, 1);
}

static void write_events(struct ber_writer *out, const struct cap_invoke *invoke)
{
    static const struct {
        uint8_t event, leg;
    } events[] = {{CAP_ROUTE_FAILURE, 2}, {CAP_BUSY, 2},       {CAP_NO_ANSWER, 2}, {CAP_ANSWER, 2},
                  {CAP_DISCONNECT, 1},    {CAP_DISCONNECT, 2}, {CAP_ABANDON, 1}};

    for (size_t i = invoke->is_terminating; i < COUNT_OF(events); i++) {
        uint8_t event = events[i].event;
        size_t start = out->len;
        ber_put_small(out, BER_CONTEXT, (uint8_t)(event + invoke->is_terminating * CAP_TERMINATING));
        ber_put_small(
            out, BER_CONTEXT | 1,
            !(event < CAP_ANSWER ? invoke->waits_at_failure : event == CAP_ANSWER && invoke->waits_at_answer));
        put_inside(out, BER_CONTEXT_GROUP | 2, BER_CONTEXT | SENDING_SIDE, events[i].leg);
        if (event == CAP_NO_ANSWER && invoke->no_answer_s) {
            size_t criteria = out->len;
            ber_put_integer(out, BER_CONTEXT | 1, invoke->no_answer_s);
            ber_wrap(out, criteria, BER_CONTEXT_GROUP | 30);
        }
        ber_wrap(out, start, BER_SEQUENCE);
    }
    ber_wrap(out, 0, BER_CONTEXT_GROUP);
}

static void write_initial(struct ber_writer *out, const struct cap_invoke *invoke)
{
    uint8_t address[LOCATION_ADDRESS_MAX];
    struct span dialled = location_address(invoke->called + 1, address);

    ber_put_small(out, BER_CONTEXT, 1);
    put_isup(out, BER_CONTEXT | 3, invoke->calling, NETWORK_PROVIDED);
    ber_put_small(out, BER_CONTEXT | 28, CAP_COLLECTED_INFO);
    /* These two have tags of two bytes. */
    ber_put_raw(out, SPAN("\x9f"));
    ber_put(out, 55, location_address(invoke->location.msc, (uint8_t[LOCATION_ADDRESS_MAX]){0}));
    ber_put_raw(out, SPAN("\x9f"));
    ber_put(out, 56, dialled);
}

static void write_notification(struct ber_writer *out, const struct cap_invoke *invoke)
{
    ber_put_small(out, BER_CONTEXT, TARIFF_EVENT);
    size_t start = out->len;
    put_advice(out, &invoke->advice);
    ber_put(out, BER_CONTEXT | 7, span_of(invoke->currency));
    if (invoke->time >= 0)
        ber_put_integer(out, BER_CONTEXT | 8, (uint32_t)invoke->time);
    ber_wrap(out, start, BER_SEQUENCE);
    ber_wrap(out, start, BER_CONTEXT | 1);
}

static void write_report(struct ber_writer *out, const struct cap_invoke *invoke)
{
    put_inside(out, BER_CONTEXT_GROUP, BER_CONTEXT | RECEIVING_SIDE, 1);
    size_t start = out->len;
    ber_put_integer(out, BER_CONTEXT, (uint32_t)invoke->time);
    ber_wrap(out, start, BER_CONTEXT_GROUP | 1);
    ber_put_small(out, BER_CONTEXT | 2, invoke->is_last ? 0 : TRUE);
    ber_wrap(out, 0, BER_CONTEXT_GROUP);
}

/* Writes the content of the argument, and returns its tag, or 0 when there is none. */
static uint8_t write_argument(struct ber_writer *out, uint8_t version, const struct cap_invoke *invoke)
{
    switch (invoke->operation) {
    case CAP_INITIAL_DP:
        write_initial(out, invoke);
        break;
    case CAP_CONNECT:
        put_isup(out, BER_OCTETS, invoke->called, 0);
        ber_wrap(out, 0, BER_CONTEXT_GROUP);
        put_isup(out, BER_CONTEXT | 6, invoke->original, 0);
        break;
    case CAP_RELEASE_CALL:
        ber_put_raw(out, (struct span){(uint8_t[]){0x80, 0x80 | invoke->cause}, 2});
        return BER_OCTETS;
    case CAP_REQUEST_REPORT:
        write_events(out, invoke);
        break;
    case CAP_EVENT_REPORT:
        ber_put_small(out, BER_CONTEXT, invoke->event);
        put_inside(out, BER_CONTEXT_GROUP | 3, BER_CONTEXT | RECEIVING_SIDE, invoke->leg);
        put_inside(out, BER_CONTEXT_GROUP | 4, BER_CONTEXT, !invoke->is_interrupted);
        break;
    case CAP_REQUEST_NOTIFICATION:
        ber_put_small(out, BER_CONTEXT, TARIFF_EVENT);
        ber_put_small(out, BER_CONTEXT | 1, 1);
        put_inside(out, BER_CONTEXT_GROUP | 2, BER_CONTEXT | SENDING_SIDE, 2);
        ber_wrap(out, 0, BER_SEQUENCE);
        break;
    case CAP_NOTIFICATION:
        write_notification(out, invoke);
        break;
    case CAP_APPLY_CHARGING:
        write_limit(out, version, invoke);
        break;
    case CAP_CHARGING_REPORT:
        write_report(out, invoke);
        return BER_OCTETS;
    case CAP_SEND_CHARGING:
        write_charging(out, invoke);
        break;
    default:
        return 0;
    }
    return BER_SEQUENCE;
}

void cap_write(struct ber_writer *out, uint8_t version, uint8_t id, const struct cap_invoke *invoke)
{
    struct ber_writer argument = {0};
    uint8_t tag = write_argument(&argument, version, invoke);
    size_t start = out->len;

    ber_put_small(out, BER_INTEGER, id & 0x7f);
    ber_put_small(out, BER_INTEGER, invoke->operation);
    if (tag)
        ber_put(out, tag, ber_written(&argument));
    ber_wrap(out, start, TCAP_INVOKE);
}
