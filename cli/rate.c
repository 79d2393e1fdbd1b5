#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/consumer.h"
#include "cdr/kafka.h"
#include "cli/commands.h"
#include "common/clock.h"
#include "common/daemon.h"
#include "common/file.h"
#include "common/log.h"
#include "common/number.h"

#define DRAIN_PATIENCE_US MINUTE_US

static volatile sig_atomic_t stopping;

static void on_signal(int signal UNUSED)
{
    stopping = true;
}

static json_t *totals_to_summary(const struct rate_totals *totals, const char *currency, const char *rejects)
{
    json_t *summary = json_object();
    json_t *reasons = json_object();
    uint64_t records = 0;
    uint64_t rejected = 0;

    for (size_t i = 0; i < OUTCOME_COUNT; i++) {
        records += totals->outcomes[i];
        rejected += i >= OUTCOME_FIRST_REJECT ? totals->outcomes[i] : 0;
        json_object_set_new(i >= OUTCOME_FIRST_REJECT ? reasons : summary, outcome_names[i],
                            json_count(totals->outcomes[i]));
    }
    json_object_update_new(summary,
                           json_pack("{s:o,s:o,s:o,s:s,s:s,s:o*}", "records", json_count(records), "rejected",
                                     json_count(rejected), "reasons", reasons, "amount",
                                     money_text(totals->amount > INT64_MAX ? INT64_MAX : (money)totals->amount).text,
                                     "currency", currency, "rejects", rejected ? json_text(span_of(rejects)) : NULL));
    return summary;
}

static void publish(struct daemon *daemon, const struct settings *settings, const struct rater *rater)
{
    json_t *status = totals_to_summary(rater_totals(rater), "", "");

    kafka_add_health(&settings->records.kafka, status);
    daemon_publish(daemon, status);
}

static int rate_from_kafka(const struct arguments *arguments, const struct settings *settings, struct rater *rater)
{
    bool drains = arguments->values[OPTION_DRAIN];
    uint64_t heard_us = clock_monotonic_us();
    struct consumer *consumer;
    struct daemon daemon;
    int error =
        consumer_open(&settings->records.kafka, settings->rate.group, arguments->values[OPTION_TOPIC], &consumer);

    if (error)
        return error;
    signal(SIGINT, on_signal);
    signal(SIGTERM, on_signal);
    /* Several raters may share a state directory. The first stands for them in the status. */
    bool publishes =
        !daemon_is_running(settings->state_dir, "rate") && !daemon_open(&daemon, &settings->daemon, "rate");
    if (publishes)
        publish(&daemon, settings, rater);
    error = daemon_become_ready(&settings->daemon, -1);
    while (!error && !stopping && !(drains && consumer_has_caught_up(consumer))) {
        int count = consumer_read(consumer, RATER_BATCH_MAX, rater_add, rater);
        error = count < 0 ? count : rater_commit(rater);
        if (count > 0 && !error) {
            consumer_commit(consumer);
            heard_us = clock_monotonic_us();
        }
        if (publishes && daemon_status_is_due(&daemon))
            publish(&daemon, settings, rater);
        if (!error && drains && clock_monotonic_us() - heard_us > DRAIN_PATIENCE_US)
            error = log_fail(-ETIMEDOUT,
                             "nothing came from Kafka at %s for a minute; check the brokers and that the topics exist",
                             settings->records.kafka.brokers);
    }
    consumer_close(consumer);
    if (publishes)
        daemon_close(&daemon);
    return error;
}

/* Delivery makes a file read-only when it is finished. */
static int rate_own_file(struct rater *rater, const char *path)
{
    const char *name = strrchr(path, '/') + 1;
    struct stat status;
    bool is_finished = !stat(path, &status) && !(status.st_mode & S_IWUSR);

    if (is_finished && rater_has_read(rater, name))
        return 0;
    int error = reader_read_file(path, rater_add, rater);
    return error || !is_finished ? error : rater_note_read(rater, name);
}

static int rate_files(const struct arguments *arguments, const struct settings *settings, struct rater *rater)
{
    struct string_list files;
    int error = settings_record_files(arguments, settings, &files);

    for (size_t i = 0; i < files.count && !error; i++) {
        if (arguments->values[OPTION_REJECTS] && file_is_same(files.items[i], arguments->values[OPTION_REJECTS]))
            error = log_fail(-EINVAL, "%s is both read and added to; name another file with --rejects", files.items[i]);
        else
            error = arguments->operand_count ? reader_read_file(files.items[i], rater_add, rater)
                                             : rate_own_file(rater, files.items[i]);
    }
    reader_free_list(&files);
    int committed = rater_commit(rater);
    return error ? error : committed;
}

static void print_summary(const json_t *summary)
{
    const json_t *reasons = json_object_get(summary, "reasons");
    const json_t *unmatched = json_object_get(summary, "unmatched");

#define GROUPED(key) number_grouped(json_get_count(summary, key)).text
    printf("%s records: %s charged for %s %s, %s at no charge, %s seen before, %s rejected\n", GROUPED("records"),
           GROUPED("charged"), json_get_text(summary, "amount"), json_get_text(summary, "currency"),
           GROUPED("no_charge"), GROUPED("duplicate"), GROUPED("rejected"));
#undef GROUPED
    if (json_get_count(unmatched, "calls") || json_get_count(unmatched, "media"))
        printf("Priced alone so far: %s calls with no media, %s media records with no call (see: tollgate report "
               "--unmatched)\n",
               number_grouped(json_get_count(unmatched, "calls")).text,
               number_grouped(json_get_count(unmatched, "media")).text);
    if (!json_get_count(summary, "rejected"))
        return;
    for (size_t i = OUTCOME_FIRST_REJECT; i < OUTCOME_COUNT; i++)
        if (json_get_count(reasons, outcome_names[i]))
            printf("  %s: %s\n", outcome_names[i], number_grouped(json_get_count(reasons, outcome_names[i])).text);
    printf("The rejects are in %s, each with its reason. Once that is mended, rate them again.\n",
           json_get_text(summary, "rejects"));
}

static int rate(const struct arguments *arguments, const struct settings *settings, struct ledger *ledger,
                struct rejects *rejects, const char *place)
{
    struct rater *rater = rater_create(&settings->rate, &settings->pricing, ledger, rejects);
    bool from_kafka = settings->records.kafka.brokers && !arguments->operand_count;
    bool failed = (from_kafka ? rate_from_kafka : rate_files)(arguments, settings, rater) < 0;
    json_t *summary = totals_to_summary(rater_totals(rater), ledger_currency(ledger), place);

    ledger_begin(ledger, false);
    json_object_set_new(summary, "unmatched", join_count_unmatched(ledger));
    ledger_rollback(ledger);
    if (arguments->values[OPTION_JSON])
        failed |= json_write_new(json_incref(summary), "-") < 0;
    else if (!failed || json_get_count(summary, "records"))
        print_summary(summary);
    json_decref(summary);
    rater_free(rater);
    return failed ? EXIT_FAILED : EXIT_DONE;
}

static struct rejects *open_rejects(const struct arguments *arguments, const struct settings *settings, char **place)
{
    const char *path = arguments->values[OPTION_REJECTS];
    const char *topic = settings->rate.reject_topic;

    if (!path && topic && settings->records.kafka.brokers) {
        *place = memory_format("the topic %s", topic);
        return rejects_to_topic(&settings->records.kafka, topic);
    }
    *place =
        path ? memory_format("%s", path)
             : memory_format("%s/rejects/%s-%d.jsonl", settings->state_dir, clock_stamp(clock_now_us()).text, getpid());
    return rejects_to_file(*place);
}

int run_rate(const struct arguments *arguments, const struct settings *settings)
{
    const char *topic = arguments->values[OPTION_TOPIC];
    struct ledger *ledger;
    char *place;

    if ((topic || arguments->values[OPTION_DRAIN]) && (arguments->operand_count || !settings->records.kafka.brokers))
        return command_misuse(arguments, "--topic and --drain need Kafka, and no files");
    if (topic && settings->rate.reject_topic && !strcmp(topic, settings->rate.reject_topic) &&
        !arguments->values[OPTION_REJECTS])
        return command_misuse(
            arguments, "reading the reject topic needs --rejects FILE, or what fails again would go round for ever");
    if (!arguments->values[OPTION_CONFIG])
        return command_misuse(arguments, "name the configuration that has the tariffs, with -c FILE");
    pricing_prepare(&settings->pricing);
    if (ledger_open(&settings->ledger, settings->state_dir, &ledger) < 0)
        return EXIT_FAILED;
    struct rejects *rejects = open_rejects(arguments, settings, &place);
    int status = rejects ? rate(arguments, settings, ledger, rejects, place) : EXIT_FAILED;
    if (rejects)
        rejects_free(rejects);
    free(place);
    ledger_close(ledger);
    return status;
}
