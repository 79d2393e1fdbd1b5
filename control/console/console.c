#include "control/console/console.h"

#include <errno.h>
#include <stdlib.h>

#include "cdr/kafka.h"
#include "common/clock.h"
#include "common/embedded.h"
#include "common/log.h"

#define TURN_MS 50
#define SAMPLE_EVERY_US SECOND_US
/* A sample reads every open flow, and may take this share of the time. */
#define SAMPLE_SHARE 20

extern const struct embedded console_assets[];

json_t *console_statuses(const struct console *console)
{
    const struct console_options *options = &console->options;
    json_t *statuses = json_object();

    for (size_t i = 0; i < options->roles.count; i++) {
        const char *role = options->roles.items[i];
        json_t *status = daemon_read_status(options->state_dir, role);

        if (status || text_matches_any(&options->expected_roles, span_of(role)))
            json_object_set_new(statuses, role, status ? status : json_pack("{s:b}", "running", false));
    }
    return statuses;
}

static bool send_asset(const char *path, struct http_response *response)
{
    static const char *const types[][2] = {{".html", "text/html; charset=utf-8"},
                                           {".css", "text/css"},
                                           {".js", "text/javascript"},
                                           {".json", "application/json"},
                                           {".svg", "image/svg+xml"}};
    const struct embedded *asset = console_assets;

    while (asset->name && strcmp(asset->name, path[1] ? path + 1 : "index.html") != 0)
        asset++;
    for (size_t i = 0; asset->name && i < COUNT_OF(types); i++)
        if (!strcmp(strrchr(asset->name, '.'), types[i][0]))
            *response = (struct http_response){200, types[i][1], {0}};
    buffer_append(&response->body, asset->bytes);
    return asset->name;
}

static void handle(void *context, const struct http_request *request, struct http_response *response)
{
    struct console *console = context;

    if (span_starts(span_of(request->path), SPAN(API_PREFIX))) {
        api_answer(console, request, response);
    } else if (strcmp(request->method, "GET") != 0) {
        http_send_error(response, 405, "use GET");
    } else if (request->path[0] != '/' || !send_asset(request->path, response)) {
        json_t *statuses = console_statuses(console);

        if (!monitor_answer(statuses, request, response))
            http_send_error(response, 404, "there is no such page; /openapi.json lists the routes");
        json_decref(statuses);
    }
}

static void publish(const struct console *console, struct daemon *daemon)
{
    json_t *status =
        JSON_SET_COUNTS(json_object(), {"api_unauthorized", console->unauthorized}, {"api_topups", console->topups});

    json_object_set(status, "service_bytes", console->throughput.services);
    kafka_add_health(&console->options.records->kafka, status);
    daemon_publish(daemon, status);
}

static void serve(struct console *console, struct http_server *server, struct daemon *daemon)
{
    uint64_t sample_us = 0;

    while (!daemon_is_told_to_stop()) {
        uint64_t now_us = clock_monotonic_us();

        if (now_us >= sample_us || !console->has_caught_up)
            console->has_caught_up = books_catch_up(&console->books);
        if (now_us >= sample_us && console->has_caught_up) {
            now_us = clock_monotonic_us();
            throughput_sample(&console->throughput, &console->books, &console->options.open);
            sample_us = now_us + max_u64(SAMPLE_EVERY_US, SAMPLE_SHARE * (clock_monotonic_us() - now_us));
        }
        if (daemon_status_is_due(daemon))
            publish(console, daemon);
        http_turn(server, console->has_caught_up ? TURN_MS : 0);
    }
}

static void announce(const struct console_options *options)
{
    const struct http_settings *http = &options->settings->http;
    bool is_v4 = address_is_v4(&http->address);

    if (!http->tls.key && !address_is_loopback(&http->address))
        log_warning("tokens cross the network in the clear; set console.tls");
    log_info("open %s://%s%s%s:%u/ and sign in with the token in %s/" ADMIN_TOKEN_FILE,
             http->tls.key ? "https" : "http", is_v4 ? "" : "[", address_text(&http->address).text, is_v4 ? "" : "]",
             http->port, options->state_dir);
}

int console_run(const struct console_options *options, struct daemon *daemon)
{
    struct console *console = memory_alloc(sizeof *console);
    struct http_server *server = NULL;
    struct feed *feed = NULL;

    console->options = *options;
    int error = tokens_load(&console->tokens, options->settings, options->state_dir);
    if (!error)
        error = http_open(&options->settings->http, "the console", handle, console, &server);
    if (!error && !(feed = feed_open(options->records, options->state_dir)))
        error = -EINVAL;
    if (!error) {
        books_init(&console->books, feed, options->ledger);
        publish(console, daemon);
        announce(options);
        if (!(error = daemon_become_ready(daemon->settings, -1)))
            serve(console, server, daemon);
        books_free(&console->books);
    }
    if (server)
        http_close(server);
    throughput_free(&console->throughput);
    free(console->tokens.items);
    free(console);
    return error;
}
