#include "control/rating/posting.h"

#include <errno.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/number.h"
#include "control/rating/events.h"
#include "control/rating/wallet.h"

#define METER_NAME_MAX (ADDRESS_TEXT_MAX + 4 * NUMBER_TEXT_MAX)

const char *const outcome_names[OUTCOME_COUNT] = {
#define X(id, name) name,
    OUTCOMES(X)
#undef X
};

/* An item on its way to the journal. */
struct bill {
    const struct item *item;
    struct account *account;
    struct span note; /* why there is no charge, if there is none */
    struct price_query query;
    struct quantity quantity;
    struct wallet wallet;
    struct price price;
    char meter[METER_NAME_MAX];
};

#define refuse(posting, outcome, ...) (snprintf((posting)->reason, sizeof(posting)->reason, __VA_ARGS__), (outcome))

/* Data is rounded by bearer, or by day when the record names none. A call or a server's event stands alone. */
static struct span name_meter(struct bill *bill)
{
    const struct item *item = bill->item;
    char *end = number_format(bill->meter, item->query.rating_group);

    if (item->kind != ITEM_DATA)
        return SPAN_NONE;
    end = stpcpy(stpcpy(stpcpy(end, " "), mode_names[bill->query.unit]), " ");
    if (item->charging_id.len)
        end = span_put(stpcpy(span_put(end, item->ggsn_address), " "), item->charging_id);
    else
        end = number_format(stpcpy(end, "day "), calendar_day(item->start_us));
    return (struct span){(uint8_t *)bill->meter, (size_t)(end - bill->meter)};
}

static int work_out(const struct posting *posting, struct bill *bill)
{
    if (bill->item->amount < 0)
        return price_of(posting->pricing, &bill->query, &bill->quantity, &bill->wallet.total, &bill->wallet.bundles,
                        &bill->price);
    bill->price.amount = bill->item->kind == ITEM_CALL ? bill->item->amount
                         : bill->item->events
                             ? (money)((__int128)bill->item->amount * bill->quantity.units / bill->item->events)
                             : 0;
    return 0;
}

static int choose_unit(const struct posting *posting, struct bill *bill)
{
    const struct item *item = bill->item;
    const struct pricing *pricing = posting->pricing;

    bill->query = item->query;
    bill->query.plan = span_of(bill->account->plan);
    bill->query.zone = span_of(pricing_zone(pricing, item->serving_plmn));
    if (bill->query.unit == UNIT_ANY) {
        const struct tariff *tariff = price_tariff_at(pricing, &bill->query, item->start_us, &(uint64_t){0});
        if (!tariff)
            return -ENOENT;
        bill->query.unit = tariff->unit;
    }
    return 0;
}

static int price_item(const struct posting *posting, struct bill *bill)
{
    const struct item *item = bill->item;
    const struct pricing *pricing = posting->pricing;

    if (choose_unit(posting, bill) < 0)
        return -ENOENT;
    bill->quantity = (struct quantity){item_units(item, bill->query.unit), item->start_us, item->end_us};
    if (bill->quantity.units && item->amount < 0)
        wallet_load(&bill->wallet, posting->window.ledger, bill->account,
                    price_needs_total(pricing, &bill->query) ? name_meter(bill) : SPAN_NONE, &bill->quantity);
    int error = work_out(posting, bill);
    return error || ledger_can_take(bill->account, -bill->price.amount) ? error : -ERANGE;
}

static enum outcome prepare(struct posting *posting, struct bill *bill)
{
    const struct item *item = bill->item;
    struct span who = item->msisdn.len ? item->msisdn : item->imsi;

    if (item->end_us < window_start(&posting->window))
        return refuse(posting, OUTCOME_TOO_OLD,
                      "it ended before %s, where the memory of rated ids starts, so it may have been charged",
                      clock_text(window_start(&posting->window)).text);
    if (!who.len)
        return refuse(posting, OUTCOME_UNKNOWN_ACCOUNT, "the record has neither msisdn nor imsi");
    if (!(bill->account = ledger_find(posting->window.ledger, item->msisdn, item->imsi)))
        return refuse(posting, OUTCOME_UNKNOWN_ACCOUNT, "there is no account %.*s", (int)who.len, who.data);
    if (item->settled || item->mode == MODE_FREE || item->mode == MODE_EXTERNAL) {
        bill->note = item->settled ? SPAN("settled") : span_of(mode_names[item->mode]);
        return OUTCOME_NO_CHARGE;
    }
    int error = price_item(posting, bill);
    if (error == -ERANGE)
        return refuse(posting, OUTCOME_MALFORMED, "its price is beyond what a balance can hold");
    if (error)
        return refuse(posting, OUTCOME_NO_TARIFF,
                      "no %s tariff matches rating group %s, unit %s, zone %s and plan \"%s\" at %s",
                      item->kind == ITEM_CALL ? "call" : "data",
                      item->query.has_rating_group ? number_grouped(item->query.rating_group).text : "(none)",
                      bill->query.unit == UNIT_ANY ? "(any)" : mode_names[bill->query.unit], bill->query.zone.data,
                      bill->account->plan, clock_text(item->start_us).text);
    return OUTCOME_CHARGED;
}

/* A server may send the same event again under a new record id. */
static bool claim_event_id(struct posting *posting, const struct item *item)
{
    char key[2 * REFERENCE_MAX + 8];
    char *end = span_put(stpcpy(span_put(stpcpy(key, "\x1f"), item->event_source), "\x1f"), item->event_id);

    return item->kind != ITEM_EVENT || !item->event_id.len ||
           window_claim(&posting->window, (struct span){(uint8_t *)key, (size_t)(end - key)}, item->end_us);
}

/* Takes off the bill what the other side has reported. Returns a refund, when that was charged and this was paid
 * online. */
static money pair_events(const struct posting *posting, struct bill *bill)
{
    const struct item *item = bill->item;
    struct db *db = ledger_db(posting->window.ledger);
    struct pairing pairing = events_pair(db, bill->account->id, item, posting->event_window_us);

    if (pairing.events && !item->settled) {
        bill->quantity.units -= pairing.events;
        work_out(posting, bill);
        bill->note = SPAN("reported twice");
    }
    events_leave(db, bill->account->id, item, item->events - pairing.events, bill->price.amount);
    return item->settled ? pairing.charged : 0;
}

/* Takes the bytes of calls that are rated already off the bill, and keeps the record for those that are not. */
static void join_media(struct posting *posting, struct bill *bill)
{
    const struct item *item = bill->item;
    uint64_t joined = join_take_data(&posting->join, item);
    bool is_by_volume = bill->quantity.units && bill->query.unit == MODE_VOLUME;

    if (joined && is_by_volume) {
        bill->quantity.units = min_u64(bill->quantity.units, item->bytes - joined);
        work_out(posting, bill);
    }
    if (joined || (item->is_call_media && item->uncharged_bytes))
        bill->note = joined == item->bytes || !joined ? SPAN("call media") : SPAN("partly call media");
    struct payment_made payment = {.bytes = is_by_volume ? bill->quantity.units : 0, .amount = bill->price.amount};
    for (size_t i = 0; i < bill->wallet.bundles.count && is_by_volume; i++) {
        payment.bundles[payment.bundle_count].id = bill->wallet.bundles.items[i].id;
        payment.bundles[payment.bundle_count].bytes = bill->price.taken[i];
        payment.bundle_count += bill->price.taken[i] != 0;
    }
    join_leave_data(&posting->join, item, joined, &payment);
}

/* What was paid in money goes back first. Returns how many of the units that is. */
static uint64_t refill_bundles(struct ledger *ledger, struct payment_made *payment, uint64_t units)
{
    uint64_t in_money = payment->bytes;

    for (size_t i = 0; i < payment->bundle_count; i++)
        in_money -= min_u64(in_money, payment->bundles[i].bytes);
    for (size_t i = payment->bundle_count; i-- && units > in_money;) {
        uint64_t back = min_u64(units - in_money, payment->bundles[i].bytes);

        bundle_take(ledger, payment->bundles[i].id, -(int64_t)back);
        payment->bundles[i].bytes -= back;
        units -= back;
    }
    return units;
}

static void refund_media(struct join *join, struct early_media *media, const struct item *call)
{
    struct posting *posting = CONTAINER_OF(join, struct posting, join);
    struct ledger *ledger = posting->window.ledger;
    struct payment_made *payment = &media->payment;
    const struct item *item = &media->item;
    struct bill bill = {item, .account = ledger_find(ledger, item->msisdn, item->imsi)};
    uint64_t units = min_u64(media->bytes, payment->bytes);

    if (!units || !bill.account || choose_unit(posting, &bill) < 0)
        return;
    const struct tariff *tariff = price_tariff_at(posting->pricing, &bill.query, item->start_us, &(uint64_t){0});
    money amount = 0;
    if (tariff && price_needs_total(posting->pricing, &bill.query)) {
        wallet_load(&bill.wallet, ledger, bill.account, name_meter(&bill),
                    &(struct quantity){0, item->start_us, item->end_us});
        bill.price.total = bill.wallet.total;
        uint64_t billed = price_take_back_units(tariff, units, &bill.price.total);
        if (bill.wallet.total.used)
            amount = price_take_back_money(tariff, item->start_us, refill_bundles(ledger, payment, billed),
                                           &bill.price.total);
        wallet_spend(&bill.wallet, ledger, bill.account, &bill.price, item->end_us);
    } else {
        uint64_t paid_for = payment->bytes;

        for (size_t i = 0; i < payment->bundle_count; i++)
            paid_for -= min_u64(paid_for, payment->bundles[i].bytes);
        amount = (money)((__int128)payment->amount * min_u64(refill_bundles(ledger, payment, units), paid_for) /
                         max_u64(paid_for, 1));
    }
    payment->bytes -= units;
    payment->amount -= amount < payment->amount ? amount : payment->amount;
    posting->amount -= amount;
    ledger_note_refill(ledger, bill.account);
    ledger_post(ledger, bill.account,
                &(struct entry){call->end_us, SPAN("refund"), item->id, item->service, call->detail, SPAN("call media"),
                                .amount = amount});
}

void posting_init(struct posting *posting, const struct pricing *pricing, uint64_t event_window_us,
                  uint64_t media_window_us)
{
    posting->pricing = pricing;
    posting->event_window_us = event_window_us;
    posting->join.window = &posting->window;
    posting->join.window_us = media_window_us;
    posting->join.refund = refund_media;
}

enum outcome posting_post(struct posting *posting, const struct item *item)
{
    struct ledger *ledger = posting->window.ledger;
    struct bill bill;

    bill.item = item;
    bill.note = bill.wallet.meter = SPAN_NONE;
    bill.wallet.bundles.count = bill.price.from_bundles = bill.quantity.units = 0;
    bill.wallet.total = (struct running_total){0};
    bill.price.amount = posting->amount = 0;

    enum outcome outcome = prepare(posting, &bill);
    if (outcome >= OUTCOME_FIRST_REJECT)
        return window_has(&posting->window, item->id) ? OUTCOME_DUPLICATE : outcome;
    if (!window_claim(&posting->window, item->id, item->end_us) || !claim_event_id(posting, item))
        return OUTCOME_DUPLICATE;

    money refund = item->mode == MODE_EVENT && item->events ? pair_events(posting, &bill) : 0;
    if (join_may_be_media(item))
        join_media(posting, &bill);
    if (bill.quantity.units)
        wallet_spend(&bill.wallet, ledger, bill.account, &bill.price, item->end_us);
    posting->amount = bill.price.amount - refund;
    ledger_post(ledger, bill.account,
                &(struct entry){item->end_us, SPAN("usage"), item->id, item->service, item->detail, bill.note,
                                -posting->amount, 0, item->bytes, item->seconds, item->events, bill.price.from_bundles,
                                0});
    if (item->kind == ITEM_CALL && item->access.len)
        join_take_call(&posting->join, item, bill.account->last_entry);
    return bill.price.amount || bill.price.from_bundles ? OUTCOME_CHARGED : OUTCOME_NO_CHARGE;
}
