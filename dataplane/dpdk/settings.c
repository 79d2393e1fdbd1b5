#include "dataplane/dpdk/settings.h"

#include <sched.h>

#include "dataplane/pipeline.h"

void inline_settings_init(struct inline_settings *settings)
{
    *settings = (struct inline_settings){.workers = 1, .mtu = 1500};
    enforcement_init(&settings->credit);
}

const struct config_field inline_fields[] = {
    {CONFIG_FIELD(struct inline_settings, access, config_string)},
    {CONFIG_FIELD(struct inline_settings, network, config_string)},
    {CONFIG_FIELD(struct inline_settings, workers, config_u32), .min = 1, .max = WORKERS_MAX},
    {CONFIG_FIELD(struct inline_settings, mtu, config_u32), .min = 576, .max = 9600},
    {CONFIG_FIELD(struct inline_settings, driver, config_choice),
     .choices = (const char *const[]){"auto", "af_xdp", "af_packet", NULL}},
    {CONFIG_FIELD(struct inline_settings, dispatch, config_choice),
     .choices = (const char *const[]){"auto", "software", "queues", NULL}},
    {CONFIG_FIELD(struct inline_settings, on_failure, config_choice),
     .choices = (const char *const[]){"bypass", "closed", NULL}},
    {CONFIG_FIELD(struct inline_settings, recovery_dir, config_path)},
    {CONFIG_FIELD(struct inline_settings, busy_poll, config_bool)},
    {CONFIG_LIST(struct inline_settings, cores, config_u32), .max = CPU_SETSIZE - 1},
    {CONFIG_LIST(struct inline_settings, gtp_endpoints, config_prefix)},
    {CONFIG_LIST(struct inline_settings, eal, config_string)},
    {CONFIG_FIELD(struct inline_settings, credit, config_section), .fields = enforcement_fields},
    {0},
};
