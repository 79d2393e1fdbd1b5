#include "control/rating/price.h"

#include <errno.h>

#include "common/text.h"

typedef unsigned __int128 wide;

static bool allows(const struct string_list *patterns, struct span word)
{
    return !patterns->count || text_matches_any(patterns, word);
}

static bool applies(const struct tariff *tariff, const struct price_query *query)
{
    bool in_group = !tariff->rating_group.count;

    for (size_t i = 0; i < tariff->rating_group.count; i++)
        in_group |= query->has_rating_group && tariff->rating_group.items[i] == query->rating_group;
    return in_group && tariff->type == query->type && (query->unit == UNIT_ANY || query->unit == tariff->unit) &&
           allows(&tariff->plan, query->plan) && allows(&tariff->qos, query->qos) &&
           allows(&tariff->zone, query->zone) && allows(&tariff->network, query->network) &&
           allows(&tariff->direction, query->direction);
}

static bool is_superseded(const struct pricing *pricing, const struct tariff *tariff, uint64_t time_us)
{
    for (const struct tariff *other = pricing->tariffs.items; other < pricing->tariffs.items + pricing->tariffs.count;
         other++)
        if (other->from_us > tariff->from_us && other->from_us <= time_us && !strcasecmp(other->name, tariff->name))
            return true;
    return false;
}

static money price_at(const struct tariff *tariff, uint64_t time_us, uint64_t *until_us)
{
    uint64_t bands_until_us = UINT64_MAX;
    uint32_t bands = tariff->band_price_count ? calendar_bands_at(time_us, &bands_until_us) : 0;

    *until_us = min_u64(*until_us, bands_until_us);
    for (size_t i = 0; i < tariff->band_price_count; i++)
        if (bands & tariff->band_prices[i].band)
            return tariff->band_prices[i].price;
    return tariff->price;
}

money price_rate_at(const struct tariff *tariff, uint64_t time_us)
{
    return price_at(tariff, time_us, &(uint64_t){0});
}

const struct tariff *price_tariff_at(const struct pricing *pricing, const struct price_query *query, uint64_t time_us,
                                     uint64_t *until_us)
{
    const struct tariff *found = NULL;

    *until_us = UINT64_MAX;
    for (const struct tariff *tariff = pricing->tariffs.items; tariff < pricing->tariffs.items + pricing->tariffs.count;
         tariff++) {
        if (tariff->from_us > time_us)
            *until_us = min_u64(*until_us, tariff->from_us);
        else if (!found && applies(tariff, query) && !is_superseded(pricing, tariff, time_us))
            found = tariff;
    }
    if (found)
        price_at(found, time_us, until_us);
    return found;
}

bool price_needs_total(const struct pricing *pricing, const struct price_query *query)
{
    for (const struct tariff *tariff = pricing->tariffs.items; tariff < pricing->tariffs.items + pricing->tariffs.count;
         tariff++) {
        bool rounds =
            tariff->minimum || tariff->increment > 1 || tariff->setup_fee || (uint64_t)tariff->price % tariff->per;
        for (size_t i = 0; i < tariff->band_price_count; i++)
            rounds |= (uint64_t)tariff->band_prices[i].price % tariff->per != 0;
        if (rounds && applies(tariff, query))
            return true;
    }
    return false;
}

static uint64_t rounded_up(const struct tariff *tariff, uint64_t used)
{
    if (used <= tariff->minimum)
        return used ? tariff->minimum : 0;
    return tariff->minimum + (used - tariff->minimum + tariff->increment - 1) / tariff->increment * tariff->increment;
}

bool price_bundle_covers(const struct bundle *bundle, const struct tariff *tariff)
{
    for (struct span names = span_of(bundle->tariffs); names.len && bundle->unit == tariff->unit;)
        if (span_equal_nocase(span_cut(&names, ','), span_of(tariff->name)))
            return true;
    return false;
}

/* Returns the units that are left for money. */
static uint64_t take_from_bundles(const struct bundles *bundles, const struct tariff *tariff, uint64_t time_us,
                                  uint64_t units, struct price *price)
{
    for (size_t i = 0; i < bundles->count; i++) {
        const struct bundle *bundle = &bundles->items[i];
        if (time_us < bundle->starts_us || time_us >= bundle->expires_us || !price_bundle_covers(bundle, tariff))
            continue;
        uint64_t taken = min_u64(units, bundle->remaining - price->taken[i]);
        price->taken[i] += taken;
        price->from_bundles += taken;
        units -= taken;
    }
    return units;
}

static int add_stretch(const struct tariff *tariff, const struct bundles *bundles, uint64_t time_us, uint64_t units,
                       struct price *price)
{
    struct running_total *total = &price->total;
    wide amount = total->used ? 0 : (wide)tariff->setup_fee;
    uint64_t billed = max_u64(total->billed, rounded_up(tariff, total->used + units));
    uint64_t payable = take_from_bundles(bundles, tariff, time_us, billed - total->billed, price);
    wide exact = (wide)payable * (wide)price_rate_at(tariff, time_us);
    wide carry = total->carry < tariff->per ? total->carry : 0;
    wide millionths = exact > carry ? (exact - carry + tariff->per - 1) / tariff->per : 0;

    *total = (struct running_total){total->used + units, billed, (uint64_t)(millionths * tariff->per + carry - exact)};
    amount += millionths + (uint64_t)price->amount;
    if (amount > MONEY_MAX || billed > INT64_MAX / 2)
        return -ERANGE;
    price->amount = (money)amount;
    return 0;
}

uint64_t price_next_bundle_edge(const struct bundles *bundles, uint64_t time_us, uint64_t until_us)
{
    for (const struct bundle *bundle = bundles->items; bundle < bundles->items + bundles->count; bundle++)
        if (bundle->expires_us > time_us)
            until_us = min_u64(until_us, bundle->starts_us > time_us ? bundle->starts_us : bundle->expires_us);
    return until_us;
}

int price_of(const struct pricing *pricing, const struct price_query *query, const struct quantity *quantity,
             const struct running_total *total, const struct bundles *bundles, struct price *price)
{
    uint64_t duration_us = quantity->end_us - quantity->start_us;
    uint64_t until_us;

    price->amount = 0;
    price->from_bundles = 0;
    price->total = *total;
    memset(price->taken, 0, bundles->count * sizeof *price->taken);
    for (uint64_t time_us = quantity->start_us, done = 0; done < quantity->units; time_us = until_us) {
        const struct tariff *tariff = price_tariff_at(pricing, query, time_us, &until_us);
        until_us = price_next_bundle_edge(bundles, time_us, until_us);
        /* A unit belongs to the stretch in which it starts. */
        uint64_t reached =
            until_us >= quantity->end_us
                ? quantity->units
                : (uint64_t)(((wide)quantity->units * (until_us - quantity->start_us) + duration_us - 1) / duration_us);
        int error = reached == done ? 0
                    : tariff        ? add_stretch(tariff, bundles, time_us, reached - done, price)
                                    : -ENOENT;
        if (error)
            return error;
        done = reached;
    }
    return 0;
}

uint64_t price_take_back_units(const struct tariff *tariff, uint64_t units, struct running_total *total)
{
    uint64_t before = total->billed;

    total->used -= min_u64(units, total->used);
    total->billed = min_u64(before, rounded_up(tariff, total->used));
    return before - total->billed;
}

money price_take_back_money(const struct tariff *tariff, uint64_t time_us, uint64_t billed, struct running_total *total)
{
    wide exact = (wide)billed * (wide)price_rate_at(tariff, time_us) + (total->carry < tariff->per ? total->carry : 0);
    wide amount = exact / tariff->per + (total->used ? 0 : (uint64_t)tariff->setup_fee);

    total->carry = (uint64_t)(exact % tariff->per);
    return amount > MONEY_MAX ? MONEY_MAX : (money)amount;
}
