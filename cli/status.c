#include "cli/commands.h"
#include "common/daemon.h"
#include "common/log.h"

static void print_role(const char *role, json_t *status)
{
    const json_t *peers = json_object_get(status, "peers");
    const json_t *checks = json_object_get(status, "checks");

    printf("%s: %s\n", role, json_is_true(json_object_get(status, "running")) ? "running" : "stopped");
    json_object_del(status, "running");
    for (size_t i = 0; i < json_array_size(peers); i++)
        printf("  %-22s%s (%s)\n", "peer", json_get_text(json_array_get(peers, i), "name"),
               json_get_text(json_array_get(peers, i), "state"));
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);

        if (json_is_false(json_object_get(check, "healthy")))
            printf("  %-22s%s %s (%s)\n", "problem", json_get_text(check, "kind"), json_get_text(check, "name"),
                   json_get_text(check, "state"));
    }
    table_print_object(stdout, status, "  ");
}

int run_status(const struct arguments *arguments, const struct settings *settings)
{
    json_t *all = json_object();
    bool is_well = true;
    bool any_runs = false;
    const char *role;
    json_t *status;

    for (size_t i = 0; i < ROLE_COUNT; i++) {
        bool is_expected = settings_have_role(settings, roles[i]) && roles[i] != COMMAND_console;
        status = daemon_read_status(settings->state_dir, commands[roles[i]].name);
        bool runs = json_is_true(json_object_get(status, "running"));
        if (status || is_expected)
            json_object_set_new(all, commands[roles[i]].name, status ? status : json_pack("{s:b}", "running", false));
        is_well = is_well && (runs || !is_expected);
        any_runs |= runs;
    }
    if (arguments->values[OPTION_JSON]) {
        is_well = !json_write_new(json_incref(all), "-") && is_well;
    } else {
        json_object_foreach (all, role, status)
            print_role(role, status);
    }
    if (!any_runs)
        log_error("nothing runs with the state directory %s; name the daemons' with --state-dir, or start them with: "
                  "tollgate up",
                  settings->state_dir);
    json_decref(all);
    return is_well && any_runs ? EXIT_DONE : EXIT_FAILED;
}
