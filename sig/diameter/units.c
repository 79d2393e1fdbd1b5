/* The parts that requests and answers have in common. */
#include "sig/diameter/stack.h"

#define MONEY_EXPONENT (-6)

static const enum avp_name unit_avps[UNIT_COUNT] = {
    [MODE_VOLUME] = AVP_TOTAL_OCTETS, [MODE_TIME] = AVP_TIME, [MODE_EVENT] = AVP_SPECIFIC_UNITS};

static uint64_t add_capped(uint64_t a, uint64_t b)
{
    return a + b < a ? UINT64_MAX : a + b;
}

/* Adds to `units`, since usage may come in several parts. */
void units_read(struct avp *group, struct units *units)
{
    struct avp *up = avp_find(group, AVP_INPUT_OCTETS);
    struct avp *down = avp_find(group, AVP_OUTPUT_OCTETS);

    for (unsigned unit = 0; unit < UNIT_COUNT; unit++) {
        struct avp *avp = avp_find(group, unit_avps[unit]);
        bool is_split = unit == MODE_VOLUME && !avp && (up || down);
        units->of[unit] =
            add_capped(units->of[unit], is_split ? add_capped(avp_number(up), avp_number(down)) : avp_number(avp));
        if (avp || is_split)
            units->present |= (uint8_t)(1u << unit);
    }
}

void units_write(struct avp *group, const struct units *units)
{
    for (unsigned unit = 0; unit < UNIT_COUNT; unit++)
        if (units->present >> unit & 1)
            avp_add_number(group, unit_avps[unit], units->of[unit]);
    if (units->bytes[0] || units->bytes[1]) {
        avp_add_number(group, AVP_INPUT_OCTETS, units->bytes[0]);
        avp_add_number(group, AVP_OUTPUT_OCTETS, units->bytes[1]);
    }
}

money money_read(struct avp *group)
{
    struct avp *value = avp_find(group, AVP_UNIT_VALUE);
    money amount = (money)avp_number(avp_find(value, AVP_VALUE_DIGITS));
    int64_t shift = (int64_t)avp_number(avp_find(value, AVP_EXPONENT)) - MONEY_EXPONENT;

    for (; amount > 0 && shift > 0; shift--)
        amount = amount > MONEY_MAX / 10 ? -1 : amount * 10;
    for (; amount > 0 && shift < 0; shift++)
        amount = amount % 10 ? -1 : amount / 10;
    return amount > MONEY_MAX ? -1 : amount;
}

void money_write(struct avp *group, money amount, uint32_t currency_number)
{
    struct avp *value = avp_add_group(group, AVP_UNIT_VALUE);

    avp_add_number(value, AVP_VALUE_DIGITS, (uint64_t)amount);
    avp_add_number(value, AVP_EXPONENT, (uint64_t)MONEY_EXPONENT);
    if (currency_number)
        avp_add_number(group, AVP_CURRENCY_CODE, currency_number);
}

void service_key_read(void *parent, struct service_key *key)
{
    struct avp *group = avp_find(parent, AVP_RATING_GROUP);
    struct avp *service = avp_find(parent, AVP_SERVICE_IDENTIFIER);

    *key = (struct service_key){(uint32_t)avp_number(group), (uint32_t)avp_number(service), group != NULL,
                                service != NULL};
}

void service_key_write(void *parent, const struct service_key *key)
{
    if (key->has_service_id)
        avp_add_number(parent, AVP_SERVICE_IDENTIFIER, key->service_id);
    if (key->has_rating_group)
        avp_add_number(parent, AVP_RATING_GROUP, key->rating_group);
}
