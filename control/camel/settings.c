#include "control/camel/settings.h"

#include "common/clock.h"
#include "control/calls/plan.h"

/* The longest time that an advice of charge can hold. */
#define INTERVAL_MAX_US (819 * SECOND_US)

void camel_settings_init(struct camel_settings *settings)
{
    *settings = (struct camel_settings){.activity_test = MINUTE_US};
}

static const struct config_field tariff_fields[] = {
    {CONFIG_FIELD(struct listed_tariff, price, config_money), .required = true},
    {CONFIG_FIELD(struct listed_tariff, per, config_duration), .required = true, .min = SECOND_US, .max = DAY_US},
    {CONFIG_FIELD(struct listed_tariff, minimum, config_duration), .max = INTERVAL_MAX_US},
    {CONFIG_FIELD(struct listed_tariff, increment, config_duration), .max = INTERVAL_MAX_US},
    {CONFIG_FIELD(struct listed_tariff, setup_fee, config_money)},
    {CONFIG_FIELD(struct listed_tariff, currency, config_string)},
    {0},
};

static const struct config_field rate_fields[] = {
    {CONFIG_FIELD(struct exchange_rate, currency, config_string), .required = true},
    {CONFIG_FIELD(struct exchange_rate, rate, config_money), .required = true},
    {0},
};

static const struct config_field partner_fields[] = {
    {CONFIG_FIELD(struct partner, name, config_string), .required = true},
    {CONFIG_LIST(struct partner, switches, plan_read_digits)},
    {CONFIG_LIST(struct partner, called, plan_read_digits)},
    {CONFIG_FIELD(struct partner, factor, config_money)},
    {CONFIG_FIELD(struct partner, surcharge, config_money)},
    {CONFIG_FIELD(struct partner, notifies, config_bool)},
    {CONFIG_FIELD(struct partner, tariff, config_section), .fields = tariff_fields},
    {0},
};

const struct config_field camel_fields[] = {
    {CONFIG_FIELD(struct camel_settings, default_tariff, config_section), .fields = tariff_fields, .required = true},
    {CONFIG_LIST(struct camel_settings, exchange_rates, config_section), .fields = rate_fields},
    {CONFIG_LIST(struct camel_settings, partners, config_section), .fields = partner_fields, .required = true},
    {CONFIG_FIELD(struct camel_settings, activity_test, config_duration), .min = SECOND_US, .max = HOUR_US},
    {0},
};

struct call_tariff camel_listed_tariff(const struct listed_tariff *listed)
{
    struct call_tariff tariff = {0, listed->price, 0, 1, (uint32_t)(listed->per / SECOND_US)};

    tariff.first_price = listed->setup_fee + tariff_cost(&tariff, listed->minimum / SECOND_US);
    tariff.first = (uint32_t)(listed->minimum / SECOND_US);
    tariff.step = (uint32_t)max_u64(listed->increment / SECOND_US, 1);
    return tariff;
}

money camel_exchange_rate(const struct camel_settings *settings, const char *currency)
{
    if (!currency || !*currency || span_equal_nocase(span_of(currency), span_of(settings->currency)))
        return MONEY_UNIT;
    for (size_t i = 0; i < settings->exchange_rates.count; i++)
        if (span_equal_nocase(span_of(currency), span_of(settings->exchange_rates.items[i].currency)))
            return settings->exchange_rates.items[i].rate;
    return 0;
}
