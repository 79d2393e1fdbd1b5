#include "control/console/throughput.h"

#include "common/clock.h"

#define SAMPLES_MAX 300

struct open_totals {
    struct totals services, apps;
};

static void add_flow(void *context, const struct record *record)
{
    struct open_totals *open = context;
    uint64_t bytes = record->bytes[UP] + record->bytes[DOWN];

    books_add_named(&open->services, span_of(record->service ? record->service->name : NULL), bytes);
    books_add_named(&open->apps, span_of(record->app), bytes);
}

/*
 * Bytes are briefly in neither a flow nor a record that was read, so a sum can dip. Only growth past its highest value
 * is traffic. Returns the bits a second of each name that has any.
 */
static json_t *measure(json_t *highest, struct totals *sums, const struct totals *recorded, uint64_t elapsed_us)
{
    json_t *rates = json_object();

    for (uint32_t i = 0; i < recorded->names.count; i++)
        totals_add(sums, names_get(&recorded->names, i), &recorded->usages[i]);
    for (uint32_t i = 0; i < sums->names.count; i++) {
        json_t *name = json_text(names_get(&sums->names, i));
        uint64_t before = json_get_count(highest, json_string_value(name));
        uint64_t bytes = sums->usages[i].bytes[UP];

        if (bytes > before) {
            json_object_set_new(highest, json_string_value(name), json_count(bytes));
            json_object_set_new(rates, json_string_value(name),
                                json_count((uint64_t)((__uint128_t)(bytes - before) * 8 * SECOND_US / elapsed_us)));
        }
        json_decref(name);
    }
    totals_free(sums);
    return rates;
}

void throughput_sample(struct throughput *throughput, const struct books *books, const struct open_usage *open)
{
    uint64_t elapsed_us = max_u64(clock_monotonic_us() - throughput->sampled_us, 1);
    bool is_first = !throughput->samples;
    struct open_totals sums;

    if (is_first)
        *throughput = (struct throughput){json_array(), json_object(), json_object(), 0};
    throughput->sampled_us = clock_monotonic_us();
    totals_init(&sums.services);
    totals_init(&sums.apps);
    open->each(open->source, add_flow, &sums);
    json_array_append_new(throughput->samples,
                          json_pack("{s:s,s:o,s:o}", "time", clock_text(clock_now_us()).text, "services",
                                    measure(throughput->services, &sums.services, &books->services, elapsed_us), "apps",
                                    measure(throughput->apps, &sums.apps, &books->apps, elapsed_us)));
    if (is_first || json_array_size(throughput->samples) > SAMPLES_MAX)
        json_array_remove(throughput->samples, 0);
}

json_t *throughput_to_json(const struct throughput *throughput)
{
    if (!throughput->samples)
        return json_pack("{s:[],s:{},s:{}}", "samples", "services", "apps");
    return json_pack("{s:O,s:O,s:O}", "samples", throughput->samples, "services", throughput->services, "apps",
                     throughput->apps);
}

void throughput_free(struct throughput *throughput)
{
    json_decref(throughput->samples);
    json_decref(throughput->services);
    json_decref(throughput->apps);
}
