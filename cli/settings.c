#include "cli/settings.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "common/number.h"
#include "dataplane/pipeline.h"

#define SECTION(key, member, table)                                               \
    {                                                                             \
        key, config_section, offsetof(struct settings, member), .fields = (table) \
    }

const char *const log_format_names[] = {"text", "json", NULL};

static const struct config_field fields[] = {
    {CONFIG_FIELD(struct settings, log_format, config_choice), .choices = log_format_names},
    {CONFIG_FIELD(struct settings, state_dir, config_path)},
    {CONFIG_FIELD(struct settings, node, config_u32), .max = RECORD_NODE_MAX},
    {"user", config_string, .offset = offsetof(struct settings, daemon.user)},
    SECTION("inline", proxy, inline_fields),
    SECTION("flows", engine.flows, flow_fields),
    {"ports", port_map_read, .offset = offsetof(struct settings, engine.ports)},
    SECTION("subscribers", engine.subscribers, subscriber_fields),
    SECTION("radius", engine.radius, radius_fields),
    {"rules", rules_read, .offset = offsetof(struct settings, engine.rules)},
    {"trusted_resolvers", config_prefix, offsetof(struct settings, engine.rules.trusted_resolvers),
     .item_size = sizeof(struct prefix)},
    SECTION("records", records, records_fields),
    SECTION("ledger", ledger, ledger_fields),
    {CONFIG_FIELD(struct settings, pricing, pricing_read)},
    SECTION("rate", rate, rate_fields),
    SECTION("ocs", ocs, ocs_fields),
    SECTION("control", control, control_fields),
    SECTION("numbers", numbers, plan_fields),
    SECTION("calls", calls, call_fields),
    SECTION("access", access, access_fields),
    SECTION("ss7", ss7, ss7_fields),
    SECTION("camel", camel, camel_fields),
    {CONFIG_FIELD(struct settings, console, console_read_settings)},
    SECTION("metrics", daemon.metrics, monitor_fields),
    {0},
};

static char *default_state_dir(void)
{
    const char *base = getenv("XDG_STATE_HOME");
    const char *home = getenv("HOME");

    if (!geteuid() || (!base && !home))
        return memory_format("/var/lib/tollgate");
    return base ? memory_format("%s/tollgate", base) : memory_format("%s/.local/state/tollgate", home);
}

static int add_subscribers(const struct arguments *arguments, struct settings *settings)
{
    struct prefix_list *list = &settings->engine.subscribers.prefixes;
    struct prefix *all = settings->subscriber_prefixes =
        memory_alloc((list->count + arguments->subscribers.count) * sizeof *all);

    for (size_t i = 0; i < list->count; i++)
        all[i] = list->items[i];
    list->items = all;
    for (size_t i = 0; i < arguments->subscribers.count; i++)
        if (prefix_parse(span_of(arguments->subscribers.items[i]), &all[list->count++]) < 0)
            return command_misuse(arguments, "--subscribers: expected a prefix such as 10.64.0.0/10, found \"%s\"",
                                  arguments->subscribers.items[i]);
    return EXIT_DONE;
}

static void override(const char **setting, const char *value)
{
    if (value)
        *setting = value;
}

static int apply_options(const struct arguments *arguments, struct settings *settings)
{
    const char *const *values = arguments->values;
    uint64_t workers = arguments->command == COMMAND_inline ? settings->proxy.workers : 1;

    override(&settings->state_dir, values[OPTION_STATE_DIR]);
    override(&settings->ledger.postgres, values[OPTION_POSTGRES]     ? values[OPTION_POSTGRES]
                                         : settings->ledger.postgres ? NULL
                                                                     : getenv(POSTGRES_VARIABLE));
    override(&settings->proxy.access, values[OPTION_ACCESS]);
    override(&settings->proxy.network, values[OPTION_NETWORK]);
    override(&settings->records.kafka.brokers, values[OPTION_KAFKA]);
    int log_format = values[OPTION_LOG_FORMAT] ? text_choose(span_of(values[OPTION_LOG_FORMAT]), log_format_names)
                                               : settings->log_format;
    if (log_format < 0)
        return command_misuse(arguments, "--log-format: expected text or json, found \"%s\"",
                              values[OPTION_LOG_FORMAT]);
    settings->log_format = (uint8_t)log_format;
    if (!*settings->state_dir)
        return command_misuse(arguments, "--state-dir is empty");
    if (values[OPTION_WORKERS] &&
        (number_parse(span_of(values[OPTION_WORKERS]), WORKERS_MAX, &workers) < 0 || !workers))
        return command_misuse(arguments, "--workers: expected a number from 1 to %d, found \"%s\"", WORKERS_MAX,
                              values[OPTION_WORKERS]);
    settings->proxy.workers = (uint32_t)workers;
    settings->proxy.has_control = settings_have_role(settings, COMMAND_control);
    return add_subscribers(arguments, settings);
}

struct settings *settings_load(const struct arguments *arguments)
{
    const char *path = arguments->values[OPTION_CONFIG];
    struct settings *settings = memory_alloc(sizeof *settings);

    settings->state_dir = settings->default_state_dir = default_state_dir();
    engine_settings_init(&settings->engine);
    inline_settings_init(&settings->proxy);
    records_settings_init(&settings->records);
    rate_settings_init(&settings->rate);
    ocs_settings_init(&settings->ocs);
    control_settings_init(&settings->control);
    plan_init(&settings->numbers);
    camel_settings_init(&settings->camel);
    ss7_settings_init(&settings->ss7);
    call_settings_init(&settings->calls);
    access_settings_init(&settings->access);
    console_settings_init(&settings->console);
    settings->daemon.metrics.address = address_loopback();
    if ((path && config_load(path, fields, settings, &settings->config) < 0) || apply_options(arguments, settings)) {
        settings_free(settings);
        return NULL;
    }
    settings->camel.currency = settings->ledger.currency;
    settings->daemon.state_dir = settings->state_dir;
    settings->daemon.records_dir = settings->records.directory;
    settings->daemon.config = path;
    settings->engine.flows.shortens_urls = settings->records.urls == URLS_HOST;
    return settings;
}

void settings_free(struct settings *settings)
{
    if (!settings)
        return;
    engine_settings_free(&settings->engine);
    config_free(settings->config);
    free(settings->default_state_dir);
    free(settings->subscriber_prefixes);
    free(settings);
}

const enum command_id roles[ROLE_COUNT] = {COMMAND_ocs, COMMAND_control, COMMAND_rate, COMMAND_inline, COMMAND_console};

bool settings_have_role(const struct settings *settings, enum command_id role)
{
    if (role == COMMAND_console)
        return settings->console.is_configured;
    if (role == COMMAND_ocs || role == COMMAND_control)
        return (role == COMMAND_ocs ? &settings->ocs.diameter : &settings->control.diameter)->identity;
    return role == COMMAND_rate ? settings->records.kafka.brokers && settings->pricing.tariffs.count
                                : settings->proxy.access && settings->proxy.network;
}

int settings_record_files(const struct arguments *arguments, const struct settings *settings, struct string_list *files)
{
    char *own = records_directory(&settings->records, settings->state_dir);
    int error = arguments->operand_count ? reader_list(arguments->operands, arguments->operand_count, files)
                                         : reader_list(&own, 1, files);

    free(own);
    return error;
}

struct settings *settings_start(const struct arguments *arguments)
{
    const char *log_format = arguments->values[OPTION_LOG_FORMAT];

    if (log_format && !strcasecmp(log_format, "json"))
        log_use_json(commands[arguments->command].name);
    struct settings *settings = settings_load(arguments);
    if (settings && settings->log_format == LOG_JSON)
        log_use_json(commands[arguments->command].name);
    record_node = settings ? settings->node : 0;
    return settings;
}

int settings_run(const struct arguments *arguments, command_fn *run)
{
    struct settings *settings = settings_start(arguments);
    int status = settings ? run(arguments, settings) : EXIT_USAGE;

    if ((fflush(stdout) || ferror(stdout)) && !status) {
        log_errno("cannot write standard output");
        status = EXIT_FAILED;
    }
    settings_free(settings);
    free(arguments->subscribers.items);
    return status;
}
