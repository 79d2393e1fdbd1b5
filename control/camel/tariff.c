#include "control/camel/tariff.h"

/* A tenth of a unit at a scale of a hundredth. */
#define ADVICE_UNIT (MONEY_UNIT / 1000)
#define AMOUNT_MAX (MONEY_MAX / 1024)

static money share(money amount, uint64_t times, uint64_t over)
{
    unsigned __int128 result = ((unsigned __int128)amount * times + over - 1) / over;
    return result > AMOUNT_MAX ? AMOUNT_MAX : (money)result;
}

/* A handset adds e1 when an interval ends, which is when the next begins. So e4 pays for the first. */
struct call_tariff tariff_from_advice(const struct advice *advice)
{
    const uint32_t *of = advice->of;
    money unit = (money)of[ADVICE_SCALE] * ADVICE_UNIT;
    uint32_t step = of[ADVICE_STEP];
    bool is_whole = step % 10 == 0;
    struct call_tariff tariff = {unit * of[ADVICE_FIRST_PRICE], 0,
                                 ((of[ADVICE_FIRST] ? of[ADVICE_FIRST] : step) + 9) / 10, 1, 1};

    if (step) {
        tariff.price = unit * of[ADVICE_STEP_PRICE] * (is_whole ? 1 : 10);
        tariff.per = is_whole ? step / 10 : step;
        tariff.step = is_whole ? step / 10 : 1;
    }
    return tariff;
}

static uint32_t element(uint64_t value)
{
    return (uint32_t)min_u64(value, CAP_ELEMENT_MAX);
}

struct advice tariff_to_advice(const struct call_tariff *tariff)
{
    uint64_t step_price = (uint64_t)share(tariff->price, tariff->step, tariff->per);
    uint64_t first_price = (uint64_t)tariff->first_price + (tariff->first ? 0 : step_price);
    uint64_t largest = (uint64_t)CAP_ELEMENT_MAX * ADVICE_UNIT;
    uint32_t scale = element(max_u64((max_u64(first_price, step_price) + largest - 1) / largest, 1));
    uint64_t unit = (uint64_t)scale * ADVICE_UNIT;

    return (struct advice){{[ADVICE_STEP_PRICE] = element((step_price + unit / 2) / unit),
                            [ADVICE_STEP] = element((uint64_t)tariff->step * 10),
                            [ADVICE_SCALE] = scale,
                            [ADVICE_FIRST_PRICE] = element((first_price + unit / 2) / unit),
                            [ADVICE_FIRST] = element((uint64_t)tariff->first * 10)}};
}

money advice_charge(const struct advice *advice, uint64_t tenths)
{
    const uint32_t *of = advice->of;
    uint64_t first = of[ADVICE_FIRST] ? of[ADVICE_FIRST] : of[ADVICE_STEP];
    uint64_t intervals = !of[ADVICE_STEP] || tenths < first ? 0 : 1 + (tenths - first) / of[ADVICE_STEP];

    return share((money)of[ADVICE_SCALE] * ADVICE_UNIT, of[ADVICE_FIRST_PRICE] + of[ADVICE_STEP_PRICE] * intervals, 1);
}

struct call_tariff tariff_scale(struct call_tariff tariff, money factor, money surcharge)
{
    tariff.first_price = share(tariff.first_price, (uint64_t)factor, MONEY_UNIT) + share(surcharge, tariff.first, 60);
    tariff.price = share(tariff.price, (uint64_t)factor, MONEY_UNIT) + share(surcharge, tariff.per, 60);
    return tariff;
}

money tariff_cost(const struct call_tariff *tariff, uint64_t seconds)
{
    if (!seconds || !tariff->step)
        return 0;
    uint64_t steps = (seconds - min_u64(seconds, tariff->first) + tariff->step - 1) / tariff->step;
    return tariff->first_price + share(tariff->price, steps * tariff->step, tariff->per);
}

money tariff_per_minute(const struct call_tariff *tariff)
{
    return tariff->per ? share(tariff->price, 60, tariff->per) : 0;
}

static money cost_of(const struct stretch *stretch, uint64_t end, bool is_total)
{
    return tariff_cost(is_total ? &stretch->total : &stretch->visited, end - min_u64(end, stretch->start));
}

void stretches_add(struct stretches *stretches, const struct stretch *stretch)
{
    struct stretch *items = stretches->items;

    while (stretches->count && items[stretches->count - 1].start >= stretch->start)
        stretches->count--;
    if (stretches->count == STRETCHES_MAX) {
        for (size_t is_total = 0; is_total < 2; is_total++)
            stretches->earlier[is_total] =
                share(stretches->earlier[is_total] + cost_of(items, items[1].start, is_total), 1, 1);
        memmove(items, items + 1, --stretches->count * sizeof *items);
    }
    items[stretches->count++] = *stretch;
}

money stretches_cost(const struct stretches *stretches, uint64_t seconds, bool is_total)
{
    const struct stretch *items = stretches->items;
    money cost = stretches->earlier[is_total];

    for (size_t i = 0; i < stretches->count; i++)
        cost += cost_of(&items[i], i + 1 < stretches->count ? min_u64(seconds, items[i + 1].start) : seconds, is_total);
    return cost;
}

uint64_t stretches_afford(const struct stretches *stretches, uint64_t from, uint64_t wanted, money amount)
{
    money limit = stretches_cost(stretches, from, true) + amount;
    uint64_t affordable = 0;

    for (uint64_t beyond = wanted + 1; beyond - affordable > 1;) {
        uint64_t middle = (affordable + beyond) / 2;
        *(stretches_cost(stretches, from + middle, true) <= limit ? &affordable : &beyond) = middle;
    }
    return affordable;
}
