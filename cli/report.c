#include "cdr/fields.h"
#include "cdr/record.h"
#include "cdr/totals.h"
#include "cli/account.h"
#include "cli/commands.h"
#include "cli/report_page.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/log.h"
#include "common/text.h"
#include "control/rating/join.h"

#define HOUR_TEXT_LEN (sizeof "2026-01-31T12" - 1)
#define WARNINGS_MAX 5

enum grouping {
    BY_SUBSCRIBER,
    BY_SERVICE,
    BY_APP,
    BY_HOUR,
    BY_APPLICATION
};

static const char *const grouping_names[] = {"subscriber", "service", "app", "hour", "application", NULL};

struct report {
    enum grouping by;
    bool is_page; /* it has every grouping */
    struct totals totals[BY_APPLICATION];
    struct usage all;
    struct fields fields;
    uint64_t skipped;
};

static int read_usage(struct fields *fields, struct usage *usage)
{
    const struct {
        enum field field;
        uint64_t *value;
    } numbers[] = {
        {FIELD_bytes_up, &usage->bytes[UP]},
        {FIELD_bytes_down, &usage->bytes[DOWN]},
        {FIELD_packets_up, &usage->packets[UP]},
        {FIELD_packets_down, &usage->packets[DOWN]},
        {FIELD_retransmitted_bytes_up, &usage->retransmitted_bytes[UP]},
        {FIELD_retransmitted_bytes_down, &usage->retransmitted_bytes[DOWN]},
        {FIELD_events, &usage->events},
        {FIELD_seconds, &usage->seconds},
    };
    int error = fields->of[FIELD_id].len ? 0 : fields_refuse(fields, "it has no id");

    for (size_t i = 0; i < COUNT_OF(numbers) && !error; i++)
        error = fields_number(fields, numbers[i].field, UNITS_MAX, numbers[i].value);
    return error;
}

static int read_group(struct report *report, enum grouping by, struct clock_text *spare, struct span *name)
{
    const struct span *of = report->fields.of;
    uint64_t time_us;

    if (by == BY_SUBSCRIBER)
        *name = of[FIELD_msisdn].len ? of[FIELD_msisdn] : of[FIELD_imsi].len ? of[FIELD_imsi] : of[FIELD_subscriber_ip];
    else
        *name = of[by == BY_SERVICE ? FIELD_service : FIELD_app];
    if (by != BY_HOUR)
        return 0;
    if (fields_time(&report->fields, of[FIELD_start].len ? FIELD_start : FIELD_end, &time_us) < 0)
        return -1;
    *spare = clock_text(time_us);
    stpcpy(spare->text + HOUR_TEXT_LEN, ":00:00Z");
    *name = span_of(spare->text);
    return 0;
}

static int add_line(void *context, struct span line, const struct origin *origin)
{
    struct report *report = context;
    struct usage usage = {.records = 1};
    struct clock_text spare;
    struct span names[BY_APPLICATION];
    size_t first = report->is_page ? 0 : report->by;
    size_t end = report->is_page ? BY_APPLICATION : first + 1;
    bool failed = fields_from_json(&report->fields, line) < 0 || read_usage(&report->fields, &usage) < 0;

    for (size_t by = first; by < end && !failed; by++)
        failed = read_group(report, (enum grouping)by, &spare, &names[by]) < 0;
    if (failed) {
        if (report->skipped++ < WARNINGS_MAX)
            log_warning("%s:%zu: left out: %s", origin->name, (size_t)origin->position, report->fields.problem);
        return 0;
    }
    for (size_t by = first; by < end; by++)
        totals_add(&report->totals[by], names[by].len ? names[by] : SPAN("(unknown)"), &usage);
    usage_add(&report->all, &usage);
    return 0;
}

static int print_report(const struct report *report, enum output_format format)
{
    const char *key = grouping_names[report->by];
    const struct column columns[] = {
        {key, key, false},
        {"records", "Records", true},
        {"bytes_up", "Bytes up", true},
        {"bytes_down", "Bytes down", true},
        {"packets_up", "Packets up", true},
        {"packets_down", "Packets down", true},
        {"events", "Events", true},
        {"seconds", "Seconds", true},
        {0},
    };
    json_t *rows = totals_to_json(&report->totals[report->by], key, SIZE_MAX, report->by == BY_HOUR);

    if (format == OUTPUT_TABLE)
        json_array_append_new(rows, usage_to_json(&report->all, json_pack("{s:s}", key, "Total")));
    return table_output(format, rows, columns);
}

static int list_unmatched(const struct arguments *arguments, const struct settings *settings UNUSED,
                          struct ledger *ledger, json_t **result UNUSED)
{
    static const struct column columns[] = {
        {"end", "End", false}, {"type", "Type", false}, {"msisdn", "MSISDN", false}, {"id", "Record", false}, {0}};
    enum output_format format;

    if (table_format(arguments, &format))
        return EXIT_USAGE;
    return table_output(format, join_list_unmatched(ledger), columns) < 0 ? EXIT_FAILED : EXIT_DONE;
}

static int check_page_options(const struct arguments *arguments)
{
    const char *const *values = arguments->values;

    if (!values[OPTION_HTML])
        return values[OPTION_OUTPUT] ? command_misuse(arguments, "-o goes with --html; redirect other output with >")
                                     : EXIT_DONE;
    if (values[OPTION_BY] || values[OPTION_UNMATCHED] || values[OPTION_CSV] || values[OPTION_JSON])
        return command_misuse(arguments,
                              "--html shows every grouping, so leave out --by, --unmatched, --csv and --json");
    for (size_t i = 0; i < arguments->operand_count; i++) {
        const char *suffix = strrchr(arguments->operands[i], '.');

        if ((suffix && !strcasecmp(suffix, ".html")) ||
            (values[OPTION_OUTPUT] && strcmp(values[OPTION_OUTPUT], "-") != 0 &&
             file_is_same(arguments->operands[i], values[OPTION_OUTPUT])))
            return command_misuse(arguments, "%s cannot be both records and the page; name the page with -o FILE",
                                  arguments->operands[i]);
    }
    return EXIT_DONE;
}

static int write_page(const struct report *report, const char *path)
{
    const struct totals *by = report->totals;

    return report_page_write(&(struct report_page){&report->all, &by[BY_HOUR], &by[BY_SERVICE], &by[BY_APP],
                                                   &by[BY_SUBSCRIBER], report->skipped},
                             path ? path : "-");
}

int run_report(const struct arguments *arguments, const struct settings *settings)
{
    const char *by = arguments->values[OPTION_BY];
    int grouping = by ? text_choose(span_of(by), grouping_names) : BY_SUBSCRIBER;
    enum output_format format;
    struct string_list files;

    if (check_page_options(arguments))
        return EXIT_USAGE;
    if (arguments->values[OPTION_UNMATCHED])
        return by || arguments->operand_count
                   ? command_misuse(arguments, "--unmatched reads the ledger, so it takes neither records nor --by")
                   : account_run(arguments, settings, false, list_unmatched, NULL);
    if (grouping < 0)
        return command_misuse(arguments, "--by: expected subscriber, service, app or hour, found \"%s\"", by);
    if (table_format(arguments, &format))
        return EXIT_USAGE;

    struct report report = {.by = grouping == BY_APPLICATION ? BY_APP : (enum grouping)grouping,
                            .is_page = arguments->values[OPTION_HTML]};
    int error = settings_record_files(arguments, settings, &files);
    for (size_t i = 0; i < COUNT_OF(report.totals); i++)
        totals_init(&report.totals[i]);
    for (size_t i = 0; i < files.count && !error; i++)
        error = reader_read_file(files.items[i], add_line, &report);
    if (report.skipped > WARNINGS_MAX)
        log_warning("%zu lines in all are left out", (size_t)report.skipped);
    if (!error && report.skipped && !report.all.records)
        error = log_fail(-1, "found no records; expected JSON Lines, or CSV with a header row");
    if (!error)
        error = report.is_page ? write_page(&report, arguments->values[OPTION_OUTPUT]) : print_report(&report, format);
    for (size_t i = 0; i < COUNT_OF(report.totals); i++)
        totals_free(&report.totals[i]);
    reader_free_list(&files);
    return error ? EXIT_FAILED : EXIT_DONE;
}
