#include <inttypes.h>

#include "cli/commands.h"
#include "dataplane/rules/review.h"

static void print_warning(const char *path, const json_t *warning)
{
    if (json_get_count(warning, "rule"))
        printf("%s:%" PRIu64 ": warning: rule %" PRIu64 " (%s) %s\n", path, json_get_count(warning, "line"),
               json_get_count(warning, "rule"), json_get_text(warning, "service"), json_get_text(warning, "warning"));
    else
        printf("%s: warning: %s\n", path, json_get_text(warning, "warning"));
}

int run_check(const struct arguments *arguments, const struct settings *settings)
{
    const char *path = arguments->values[OPTION_CONFIG];
    const struct engine_settings *engine = &settings->engine;

    if (!path || arguments->operand_count)
        return command_misuse(arguments, "name one configuration to check, with -c FILE");
    json_t *warnings = rules_check(&engine->rules);
    if (arguments->values[OPTION_JSON]) {
        json_t *result = json_pack("{s:o,s:o,s:o}", "rules", json_count(engine->rules.count), "subscribers",
                                   json_count(engine->subscribers.file.count), "warnings", warnings);
        return json_write_new(result, "-") < 0 ? EXIT_FAILED : EXIT_DONE;
    }
    for (size_t i = 0; i < json_array_size(warnings); i++)
        print_warning(path, json_array_get(warnings, i));
    printf("%s is valid. Rules: %zu. Listed subscribers: %zu.\n", path, engine->rules.count,
           engine->subscribers.file.count);
    json_decref(warnings);
    return EXIT_DONE;
}
