/* Follows one subscriber: what the daemons tell, and the flows that inline has open. */
#include "common/trace.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cdr/record_text.h"
#include "cli/commands.h"
#include "cli/open_flows.h"
#include "common/clock.h"
#include "common/hash.h"
#include "common/log.h"
#include "common/names.h"
#include "common/socket.h"

#define DAEMONS_MAX 16
#define LANE_WIDTH ((size_t)8)
#define TURN_MS 50
/* Events come from several daemons, and wait this long for earlier ones. */
#define HOLD_US (150 * MILLISECOND_US)
#define GREETING_PATIENCE_US (2 * SECOND_US)

struct tracer {
    char msisdn[IDENTITY_DIGITS_MAX + 1];
    bool prints_json;
    struct pollfd fds[1 + DAEMONS_MAX]; /* the listener first */
    struct buffer input[1 + DAEMONS_MAX];
    size_t count, greetings;
    struct names flows_seen;
    json_t *held; /* events in the order of their times */
};

static void print_heading(void)
{
    printf("%-10s", "UTC");
    for (size_t party = 0; party < PARTY_COUNT; party++)
        printf("%*s%-*s", (int)(3 - strlen(party_names[party]) / 2), "",
               (int)(LANE_WIDTH - 3 + strlen(party_names[party]) / 2), party_names[party]);
    putchar('\n');
}

static void print_rung(const json_t *event)
{
    int from = text_choose(span_of(json_get_text(event, "from")), party_names);
    int to = text_choose(span_of(json_get_text(event, "to")), party_names);
    struct span time = span_after(span_of(json_get_text(event, "time")), sizeof "2026-01-31");
    char lanes[PARTY_COUNT * LANE_WIDTH];

    if (from < 0 || to < 0 || !time.len)
        return;
    size_t left = (size_t)(from < to ? from : to) * LANE_WIDTH;
    size_t right = (size_t)(from < to ? to : from) * LANE_WIDTH;
    for (size_t at = 0; at < sizeof lanes; at++)
        lanes[at] = (char)(at > left && at < right ? '-' : at % LANE_WIDTH ? ' ' : '|');
    if (from == to)
        lanes[left] = '*';
    else
        lanes[from < to ? right - 1 : left + 1] = from < to ? '>' : '<';
    printf("%.12s %.*s%s\n", time.data, (int)(sizeof lanes - LANE_WIDTH + 3), lanes, json_get_text(event, "text"));
}

/* It takes over the event. */
static void hold(struct tracer *tracer, json_t *event)
{
    size_t at = json_array_size(tracer->held);

    if (json_object_get(event, "role")) {
        tracer->greetings++;
        json_decref(event);
        return;
    }
    while (at && strcmp(json_get_text(json_array_get(tracer->held, at - 1), "time"), json_get_text(event, "time")) > 0)
        at--;
    json_array_insert_new(tracer->held, at, event);
}

static void print_until(struct tracer *tracer, uint64_t until_us)
{
    struct clock_text until = clock_text(until_us);

    for (const json_t *event;
         (event = json_array_get(tracer->held, 0)) && strcmp(json_get_text(event, "time"), until.text) <= 0;
         json_array_remove(tracer->held, 0)) {
        if (!tracer->prints_json)
            print_rung(event);
        else if (!json_dumpf(event, stdout, JSON_COMPACT))
            putchar('\n');
    }
}

static void listen_to_daemons(struct tracer *tracer)
{
    poll(tracer->fds, tracer->count, TURN_MS);
    for (size_t i = tracer->count; --i;) {
        struct buffer *input = &tracer->input[i];

        if (!tracer->fds[i].revents)
            continue;
        bool is_gone = socket_fill(tracer->fds[i].fd, input, 64 * KIB) < 0;
        struct span rest = buffer_span(input);
        while (span_find(rest, '\n') < rest.len) {
            struct span line = span_cut(&rest, '\n');
            hold(tracer, json_loadb((const char *)line.data, line.len, 0, NULL));
        }
        memmove(input->data, rest.data, input->len = rest.len);
        if (!is_gone)
            continue;
        close(tracer->fds[i].fd);
        buffer_free(input);
        tracer->fds[i] = tracer->fds[--tracer->count];
        *input = tracer->input[tracer->count];
    }
    for (int fd; tracer->count < COUNT_OF(tracer->fds) &&
                 (fd = accept4(tracer->fds[0].fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC)) >= 0;) {
        tracer->input[tracer->count] = (struct buffer){0};
        tracer->fds[tracer->count++] = (struct pollfd){.fd = fd, .events = POLLIN};
    }
}

static void note_flow(void *context, const struct record *record)
{
    struct tracer *tracer = context;
    struct buffer text = {0};
    uint32_t known = tracer->flows_seen.count;

    if (!record->has_bearer || strcmp(record->bearer.msisdn, tracer->msisdn) != 0)
        return;
    record_describe_match(record, &text);
    names_add(&tracer->flows_seen, buffer_span(&text));
    if (tracer->flows_seen.count > known)
        hold(tracer, json_pack("{s:s,s:s,s:s,s:o}", "time", clock_text(clock_now_us()).text, "from", "inline", "to",
                               "inline", "text", json_text(buffer_span(&text))));
    buffer_free(&text);
}

/* Those that have something to tell. */
static size_t count_daemons(const char *state_dir)
{
    size_t count = 0;

    for (size_t i = 0; i < ROLE_COUNT; i++)
        count += daemon_is_running(state_dir, commands[roles[i]].name);
    return count;
}

static void follow(struct tracer *tracer, const struct settings *settings, size_t daemons)
{
    struct open_flows *flows = open_flows_create(settings);
    uint64_t look_us = 0;

    tracer->held = json_array();

    for (uint64_t until_us = clock_monotonic_us() + GREETING_PATIENCE_US;
         tracer->greetings < daemons && clock_monotonic_us() < until_us;)
        listen_to_daemons(tracer);
    daemon_say_ready();
    while (!fflush(stdout) && !daemon_is_told_to_stop()) {
        listen_to_daemons(tracer);
        print_until(tracer, clock_now_us() - HOLD_US);
        uint64_t before_us = clock_monotonic_us();
        if (before_us < look_us)
            continue;
        open_flows_visit(flows, note_flow, tracer);
        look_us = before_us + OPEN_FLOWS_REST * (clock_monotonic_us() - before_us);
    }
    listen_to_daemons(tracer);
    print_until(tracer, CLOCK_MAX_US);
    json_decref(tracer->held);
    open_flows_free(flows);
}

int run_trace(const struct arguments *arguments, const struct settings *settings)
{
    struct tracer tracer = {.prints_json = arguments->values[OPTION_JSON], .count = 1};
    size_t daemons = count_daemons(settings->state_dir);

    if (bearer_identity_parse(span_of(arguments->operands[0]), tracer.msisdn) < 0)
        return command_misuse(arguments, "expected an MSISDN of up to 15 digits, found \"%s\"", arguments->operands[0]);
    if (!daemons)
        return log_fail(EXIT_FAILED,
                        "nothing runs with the state directory %s; name the daemons' with --state-dir, or start them "
                        "with: tollgate up",
                        settings->state_dir);
    char *directory = memory_format("%s/run", settings->state_dir);
    char *path = memory_format("%s/" TRACE_PREFIX "%s-%d", directory, tracer.msisdn, getpid());

    daemon_block_signals();
    tracer.fds[0] = (struct pollfd){.fd = socket_listen_local(directory, strrchr(path, '/') + 1), .events = POLLIN};
    if (tracer.fds[0].fd >= 0) {
        /* The daemons may be another user's. Their directory keeps everyone else out. */
        chmod(path, 0666);
        if (!tracer.prints_json)
            print_heading();
        names_init(&tracer.flows_seen, 0);
        follow(&tracer, settings, daemons);
        names_free(&tracer.flows_seen);
        unlink(path);
    }
    for (size_t i = 1; i < tracer.count; i++)
        buffer_free(&tracer.input[i]);
    free(path);
    free(directory);
    return tracer.fds[0].fd < 0 ? EXIT_FAILED : EXIT_DONE;
}
