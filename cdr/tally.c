#include "cdr/tally.h"

#include "common/clock.h"

#define TOP_COUNT 10
#define SERVICES_SHOWN 100
/* Subscribers choose the hosts, so a list must not grow without end. */
#define NAMES_MAX 1000000

void tally_init(struct tally *tally)
{
    *tally = (struct tally){.start_us = UINT64_MAX};
    totals_init(&tally->apps);
    totals_init(&tally->hosts);
    totals_init(&tally->subscribers);
    totals_init(&tally->services);
}

void tally_free(struct tally *tally)
{
    totals_free(&tally->apps);
    totals_free(&tally->hosts);
    totals_free(&tally->subscribers);
    totals_free(&tally->services);
}

static void add_bounded(struct totals *totals, struct span name, const struct usage *usage)
{
    if (totals->names.count >= NAMES_MAX && names_find(&totals->names, name) == NAMES_ABSENT)
        name = SPAN("(others)");
    if (name.len)
        totals_add(totals, name, usage);
}

void tally_add(struct tally *tally, const struct record *record)
{
    struct usage usage = {
        1,
        {record->bytes[UP], record->bytes[DOWN]},
        {record->packets[UP], record->packets[DOWN]},
        {record->retransmitted_bytes[UP], record->retransmitted_bytes[DOWN]},
        record->events,
        record->seconds,
    };
    struct address_text spare;

    /* The bypass's frames are not among this run's. */
    if (record->flags & FLAG_BYPASS)
        return;
    usage_add(&tally->usage, &usage);
    tally->start_us = min_u64(tally->start_us, record->start_us);
    tally->end_us = max_u64(tally->end_us, record->end_us);
    add_bounded(&tally->apps, span_of(record->app ? record->app : record->has_flow ? "(unknown)" : NULL), &usage);
    add_bounded(&tally->hosts, record_host(record), &usage);
    add_bounded(&tally->subscribers, record_subscriber(record, &spare), &usage);
    add_bounded(&tally->services, span_of(record->service ? record->service->name : NULL), &usage);
}

void tally_to_json(const struct tally *tally, json_t *summary)
{
    if (tally->usage.records) {
        json_object_set_new(summary, "start", json_string(clock_text(tally->start_us).text));
        json_object_set_new(summary, "end", json_string(clock_text(tally->end_us).text));
    }
    json_object_set_new(summary, "packets", json_count(tally->usage.packets[UP] + tally->usage.packets[DOWN]));
    json_object_set_new(summary, "bytes", json_count(tally->usage.bytes[UP] + tally->usage.bytes[DOWN]));
    usage_to_json(&tally->usage, summary);
    json_object_set_new(summary, "services", totals_to_json(&tally->services, "service", SERVICES_SHOWN, false));
    json_object_set_new(summary, "top_apps", totals_to_json(&tally->apps, "app", TOP_COUNT, false));
    json_object_set_new(summary, "top_hosts", totals_to_json(&tally->hosts, "host", TOP_COUNT, false));
    json_object_set_new(summary, "top_subscribers",
                        totals_to_json(&tally->subscribers, "subscriber", TOP_COUNT, false));
}
