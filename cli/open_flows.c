#include "cli/open_flows.h"

#include <stdlib.h>

#include "dataplane/engine/engine.h"
#include "dataplane/recovery.h"

struct open_flows {
    struct recovery_options options;
    struct engine *helper;
};

struct open_flows *open_flows_create(const struct settings *settings)
{
    struct open_flows *flows = memory_alloc(sizeof *flows);

    flows->options = (struct recovery_options){settings->state_dir, settings->proxy.recovery_dir, &settings->engine};
    flows->helper = engine_create(&(struct engine_options){.settings = &settings->engine}, NULL);
    return flows;
}

void open_flows_free(struct open_flows *flows)
{
    engine_free(flows->helper);
    free(flows);
}

void open_flows_visit(void *context, void (*visit)(void *, const struct record *), void *visitor)
{
    struct open_flows *flows = context;

    recovery_peek(&flows->options, flows->helper, visit, visitor);
}
