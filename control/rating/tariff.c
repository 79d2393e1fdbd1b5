/* Reading the `pricing` section. */
#include "control/rating/tariff.h"

#include <errno.h>

#include "common/clock.h"
#include "common/number.h"
#include "common/text.h"

static const char *const unit_names[] = {"volume", "time", "event", NULL};

/* A quantity can be read only once the unit is known, and a name only once all that it may name is. */
struct tariff_draft {
    struct tariff tariff;
    struct config_value per, minimum, increment;
    struct config_values bands, zones;
};

struct offer_draft {
    struct bundle_offer offer;
    const char *name;
    struct config_value size;
    struct config_values tariffs;
};

struct pricing_draft {
    struct pricing pricing;
    struct config_values tariffs, bundles;
};

static int read_name(struct config_value value, const struct config_field *field, void *out)
{
    struct span name = config_text(value);

    if (name.len > BUNDLE_NAME_MAX || span_find(name, ',') < name.len)
        return config_expected(value, "a name of up to 64 characters with no comma");
    return config_string(value, field, out);
}

#define TARIFF(member, reader) #member, (reader), .offset = offsetof(struct tariff_draft, tariff.member)
#define TARIFF_WORDS(member) TARIFF(member, config_string), .item_size = sizeof(char *)

static const struct config_field tariff_fields[] = {
    {TARIFF(name, read_name), .required = true},
    {TARIFF(type, config_choice), .choices = (const char *const[]){"data", "call", NULL}},
    {TARIFF(rating_group, config_u32), .item_size = sizeof(uint32_t)},
    {TARIFF_WORDS(plan)},
    {TARIFF_WORDS(qos)},
    {"zone", config_keep, offsetof(struct tariff_draft, zones), .item_size = sizeof(struct config_value)},
    {TARIFF_WORDS(network)},
    {TARIFF_WORDS(direction)},
    {TARIFF(from, calendar_read_moment)},
    {TARIFF(unit, config_choice), .required = true, .choices = unit_names},
    {TARIFF(price, config_money), .required = true},
    {TARIFF(setup_fee, config_money)},
    {CONFIG_FIELD(struct tariff_draft, per, config_keep)},
    {CONFIG_FIELD(struct tariff_draft, minimum, config_keep)},
    {CONFIG_FIELD(struct tariff_draft, increment, config_keep)},
    {CONFIG_FIELD(struct tariff_draft, bands, config_pairs)},
    {0},
};

static const struct config_field offer_fields[] = {
    {CONFIG_FIELD(struct offer_draft, name, read_name), .required = true},
    {CONFIG_FIELD(struct offer_draft, size, config_keep), .required = true},
    {CONFIG_LIST(struct offer_draft, tariffs, config_keep), .required = true},
    {"valid_for", config_duration, offsetof(struct offer_draft, offer.valid_for), .required = true, .min = SECOND_US,
     .max = 3660 * DAY_US},
    {"price", config_money, .offset = offsetof(struct offer_draft, offer.price)},
    {0},
};

static const struct config_field zone_fields[] = {
    {CONFIG_FIELD(struct zone, name, read_name), .required = true},
    {CONFIG_LIST(struct zone, serving_plmn, config_plmn), .required = true},
    {0},
};

static const struct config_field pricing_fields[] = {
    {"time_zone", calendar_read_zone, .offset = offsetof(struct pricing_draft, pricing.calendar.time_zone)},
    {"bands", config_section, offsetof(struct pricing_draft, pricing.calendar.bands), .fields = band_fields,
     .item_size = sizeof(struct band)},
    {"zones", config_section, offsetof(struct pricing_draft, pricing.zones), .fields = zone_fields,
     .item_size = sizeof(struct zone)},
    {CONFIG_LIST(struct pricing_draft, tariffs, config_keep)},
    {CONFIG_LIST(struct pricing_draft, bundles, config_keep)},
    {0},
};

/* An absent value leaves `*quantity` alone. */
static int read_quantity(struct config_value value, uint8_t unit, uint64_t least, uint64_t *quantity)
{
    static const char *const expected[] = {"a volume such as 1000, 10kB or 1MB", "whole seconds such as 1s, 60s or 5m",
                                           "a number of events"};
    uint64_t scale = unit == MODE_TIME ? SECOND_US : 1;
    uint64_t read = 0;

    if (!value.node)
        return 0;
    struct span text = config_text(value);
    int error = unit == MODE_VOLUME ? number_parse_size(text, &read)
                : unit == MODE_TIME ? number_parse_duration(text, &read)
                                    : number_parse(text, UNITS_MAX, &read);
    if (error || read % scale || read / scale < least || read / scale > UNITS_MAX)
        return config_expected(value, expected[unit]);
    *quantity = read / scale;
    return 0;
}

/* Each item starts with its name. Returns a bit for each of the first 32 that have this name. */
static uint32_t find_named(const void *items, size_t count, size_t item_size, struct suggestion *name)
{
    uint32_t found = 0;

    for (size_t i = 0; i < count; i++) {
        const char *candidate = *(const char *const *)((const uint8_t *)items + i * item_size);
        found |= strcasecmp(candidate, name->word) == 0 ? 1u << i % 32 : 0;
        text_suggest(name, candidate);
    }
    return found;
}

static int read_band_prices(const struct calendar *calendar, struct tariff_draft *draft, struct config *config)
{
    struct tariff *tariff = &draft->tariff;
    int error = 0;

    tariff->band_price_count = draft->bands.count;
    tariff->band_prices = config_alloc(config, draft->bands.count * sizeof *tariff->band_prices);
    for (size_t i = 0; i < draft->bands.count && !error; i++) {
        struct config_value value = draft->bands.items[i];
        struct suggestion name = {.word = value.key};
        tariff->band_prices[i].band =
            find_named(calendar->bands.items, calendar->bands.count, sizeof(struct band), &name);
        error = tariff->band_prices[i].band ? config_money(value, NULL, &tariff->band_prices[i].price)
                                            : config_unknown(value, "band", name.word, name.best);
    }
    return error;
}

static int read_zones(const struct pricing *pricing, struct tariff_draft *draft, struct config *config)
{
    struct string_list *zones = &draft->tariff.zone;

    *zones = (struct string_list){config_alloc(config, draft->zones.count * sizeof(char *)), draft->zones.count};
    for (size_t i = 0; i < zones->count; i++) {
        struct suggestion name = {.word = zones->items[i] = (const char *)config_text(draft->zones.items[i]).data};
        if (!find_named(pricing->zones.items, pricing->zones.count, sizeof(struct zone), &name) &&
            strcasecmp(name.word, HOME_ZONE) != 0)
            return config_unknown(draft->zones.items[i], "zone", name.word, name.best);
    }
    return 0;
}

static int read_tariff(struct config_value value, struct pricing *pricing)
{
    struct tariff_draft draft = {.tariff = {.per = 1, .increment = 1}};
    struct tariff *tariff = &draft.tariff;
    int error = config_section(value, &(struct config_field){.fields = tariff_fields}, &draft);

    if (error)
        return error;
    if (!draft.per.node && tariff->unit != MODE_EVENT)
        return config_fail(value, "expected the key \"per\" here, to say how much %s the price buys",
                           unit_names[tariff->unit]);
    if (read_quantity(draft.per, tariff->unit, 1, &tariff->per) ||
        read_quantity(draft.minimum, tariff->unit, 0, &tariff->minimum) ||
        read_quantity(draft.increment, tariff->unit, 1, &tariff->increment) ||
        read_band_prices(&pricing->calendar, &draft, value.config) || read_zones(pricing, &draft, value.config))
        return -EINVAL;
    for (const struct tariff *other = pricing->tariffs.items; other < pricing->tariffs.items + pricing->tariffs.count;
         other++)
        if (!strcasecmp(other->name, tariff->name) &&
            (other->from.time_us == tariff->from.time_us || other->unit != tariff->unit))
            return config_fail(value,
                               "an earlier tariff is named \"%s\" too; versions of a tariff need the same unit and "
                               "different \"from\" dates",
                               tariff->name);
    pricing->tariffs.items[pricing->tariffs.count++] = *tariff;
    return 0;
}

static int add_covered(struct config_value value, const struct pricing *pricing, struct bundle *bundle)
{
    struct suggestion name = {.word = (const char *)config_text(value).data};
    size_t used = strlen(bundle->tariffs);

    for (const struct tariff *tariff = pricing->tariffs.items; tariff < pricing->tariffs.items + pricing->tariffs.count;
         tariff++) {
        text_suggest(&name, tariff->name);
        if (strcasecmp(tariff->name, name.word) != 0)
            continue;
        if (used && tariff->unit != bundle->unit)
            return config_fail(value, "the tariffs of a bundle must have the same unit");
        if (used + 1 + strlen(tariff->name) > BUNDLE_TARIFFS_MAX)
            return config_fail(value, "the names of a bundle's tariffs may have %d characters in all",
                               BUNDLE_TARIFFS_MAX);
        stpcpy(stpcpy(bundle->tariffs + used, used ? "," : ""), tariff->name);
        bundle->unit = tariff->unit;
        return 0;
    }
    return config_unknown(value, "tariff", name.word, name.best);
}

static int read_offer(struct config_value value, struct pricing *pricing)
{
    struct offer_draft draft = {0};
    struct bundle *bundle = &draft.offer.bundle;
    int error = config_section(value, &(struct config_field){.fields = offer_fields}, &draft);

    for (size_t i = 0; i < draft.tariffs.count && !error; i++)
        error = add_covered(draft.tariffs.items[i], pricing, bundle);
    if (!error)
        error = read_quantity(draft.size, bundle->unit, 1, &bundle->remaining);
    span_to_string(span_of(draft.name), bundle->name, sizeof bundle->name);
    pricing->bundles.items[pricing->bundles.count++] = draft.offer;
    return error;
}

int pricing_read(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct pricing_draft draft = {0};
    struct pricing *pricing = out;
    int error = config_section(value, &(struct config_field){.fields = pricing_fields}, &draft);

    if (!error && draft.pricing.calendar.bands.count > BANDS_MAX)
        error = config_fail(value, "expected at most %d bands", BANDS_MAX);
    *pricing = draft.pricing;
    pricing->tariffs.items = config_alloc(value.config, draft.tariffs.count * sizeof(struct tariff));
    pricing->bundles.items = config_alloc(value.config, draft.bundles.count * sizeof(struct bundle_offer));
    for (size_t i = 0; i < draft.tariffs.count && !error; i++)
        error = read_tariff(draft.tariffs.items[i], pricing);
    for (size_t i = 0; i < draft.bundles.count && !error; i++)
        error = read_offer(draft.bundles.items[i], pricing);
    return error;
}

void pricing_prepare(const struct pricing *pricing)
{
    calendar_use(&pricing->calendar);
    for (size_t i = 0; i < pricing->tariffs.count; i++)
        pricing->tariffs.items[i].from_us = calendar_resolve(pricing->tariffs.items[i].from);
}

const char *pricing_zone(const struct pricing *pricing, struct span serving_plmn)
{
    for (size_t i = 0; i < pricing->zones.count; i++)
        if (text_matches_any(&pricing->zones.items[i].serving_plmn, serving_plmn))
            return pricing->zones.items[i].name;
    return HOME_ZONE;
}
