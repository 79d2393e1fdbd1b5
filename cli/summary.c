#include "cli/summary.h"

#include <errno.h>
#include <unistd.h>

#include "cdr/delivery.h"
#include "cli/table.h"
#include "common/file.h"
#include "common/log.h"
#include "common/number.h"

#define SUMMARY_VERSION 1

static const struct {
    const char *name, *meaning;
} counter_infos[COUNTER_COUNT] = {
#define X(id, name, meaning) [COUNTER_##id] = {name, meaning},
    SKIP_COUNTERS(X) EVENT_COUNTERS(X)
#undef X
};

static json_t *counters_to_json(const struct counters *counters, size_t first, size_t end)
{
    json_t *object = json_object();

    for (size_t i = first; i < end; i++)
        json_object_set_new(object, counter_infos[i].name, json_count(counters->of[i]));
    return object;
}

void summary_add_counters(json_t *object, const char *events_key, const struct counters *counters)
{
    json_object_set_new(object, "skipped", counters_to_json(counters, 0, COUNTER_FRAMES));
    json_object_set_new(object, events_key, counters_to_json(counters, COUNTER_FRAMES + 1, COUNTER_COUNT));
}

json_t *summary_build(const struct tally *tally, const struct counters *counters)
{
    json_t *summary = json_pack("{s:i,s:o}", "v", SUMMARY_VERSION, "frames", json_count(counters->of[COUNTER_FRAMES]));

    tally_to_json(tally, summary);
    summary_add_counters(summary, "counters", counters);
    return summary;
}

static void print_top(const json_t *summary, const char *list, const char *key, const char *heading)
{
    struct column columns[] = {{key, heading, false},
                               {"bytes_up", "Bytes up", true},
                               {"bytes_down", "Bytes down", true},
                               {"records", "Records", true},
                               {"events", "Events", true},
                               {"seconds", "Seconds", true},
                               {0}};

    if (!json_array_size(json_object_get(summary, list)))
        return;
    if (strcmp(key, "service") != 0)
        columns[4].key = NULL;
    putchar('\n');
    table_print(stdout, json_object_get(summary, list), columns);
}

static void print_counters(const json_t *values, const char *heading, size_t first, size_t end)
{
    json_t *rows = json_array();

    for (size_t i = first; i < end; i++)
        if (json_get_count(values, counter_infos[i].name))
            json_array_append_new(rows, json_pack("{s:s,s:O,s:s}", "name", counter_infos[i].name, "count",
                                                  json_object_get(values, counter_infos[i].name), "meaning",
                                                  counter_infos[i].meaning));
    if (json_array_size(rows)) {
        putchar('\n');
        table_print(
            stdout, rows,
            (const struct column[]){{"name", heading, false}, {"count", "Count", true}, {"meaning", "", false}, {0}});
    }
    json_decref(rows);
}

void summary_print(const json_t *summary)
{
#define GROUPED(key) number_grouped(json_get_count(summary, key)).text
    printf("Frames   %s: %s counted, %s skipped\n", GROUPED("frames"), GROUPED("packets"),
           number_grouped(json_get_count(summary, "frames") - json_get_count(summary, "packets")).text);
    printf("Bytes    %s: %s up, %s down; %s of them retransmitted\n", GROUPED("bytes"), GROUPED("bytes_up"),
           GROUPED("bytes_down"),
           number_grouped(json_get_count(summary, "retransmitted_bytes_up") +
                          json_get_count(summary, "retransmitted_bytes_down"))
               .text);
    printf("Records  %s, from %s flows\n", GROUPED("records"),
           number_grouped(json_get_count(json_object_get(summary, "counters"), "flows")).text);
#undef GROUPED
    if (*json_get_text(summary, "start"))
        printf("Time     %s to %s\n", json_get_text(summary, "start"), json_get_text(summary, "end"));
    print_top(summary, "services", "service", "Services");
    print_top(summary, "top_apps", "app", "Top applications");
    print_top(summary, "top_hosts", "host", "Top hosts");
    print_top(summary, "top_subscribers", "subscriber", "Top subscribers");
    print_counters(json_object_get(summary, "skipped"), "Skipped frames", 0, COUNTER_FRAMES);
    print_counters(json_object_get(summary, "counters"), "Also seen", COUNTER_FLOWS + 1, COUNTER_COUNT);
}

int summary_check_path(const struct arguments *arguments)
{
    const char *path = arguments->values[OPTION_SUMMARY];
    int fd = path && strcmp(path, "-") != 0 ? file_open_append(path) : 0;

    if (fd > 0)
        close(fd);
    return fd < 0 ? fd : 0;
}

int open_delivery(const struct settings *settings, const char *role, bool is_live, struct sink **sink)
{
    int error = delivery_open(&(struct delivery_options){&settings->records, settings->state_dir, role, is_live}, sink);

    if (error == -EBUSY)
        log_error("another tollgate %s is using %s; stop it, or give this one its own --state-dir", role,
                  settings->state_dir);
    return error;
}
