#include "control/access/settings.h"

#include "common/clock.h"

void access_settings_init(struct access_settings *settings)
{
    *settings = (struct access_settings){
        .sip = {address_loopback(), .port = 5062, .max = 100000, .max_silence = 12 * HOUR_US},
        .go = {address_loopback(), .port = 3288, .keep_alive = 30 * SECOND_US},
        .radius = true,
        .report_wait = SECOND_US,
    };
    pib_init(&settings->go.pib);
}

static const struct config_field sip_fields[] = {
    {CONFIG_FIELD(struct sip_proxy_settings, address, sip_read_own_address)},
    {CONFIG_FIELD(struct sip_proxy_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_LIST(struct sip_proxy_settings, terminals, config_prefix), .required = true},
    {CONFIG_LIST(struct sip_proxy_settings, trusted, config_prefix)},
    {CONFIG_FIELD(struct sip_proxy_settings, next_hop, sip_read_uri), .required = true},
    {CONFIG_FIELD(struct sip_proxy_settings, max, config_u32), .min = 1, .max = 10000000},
    {CONFIG_FIELD(struct sip_proxy_settings, max_silence, config_duration), .min = MINUTE_US, .max = 30 * DAY_US},
    {0},
};

static const struct config_field go_fields[] = {
    {CONFIG_FIELD(struct cops_settings, address, config_address)},
    {CONFIG_FIELD(struct cops_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_LIST(struct cops_settings, gateways, config_prefix), .required = true},
    {CONFIG_FIELD(struct cops_settings, keep_alive, config_duration), .min = SECOND_US, .max = HOUR_US},
    {CONFIG_FIELD(struct cops_settings, pib, config_section), .fields = pib_fields},
    {0},
};

const struct config_field access_fields[] = {
    {CONFIG_FIELD(struct access_settings, sip, config_section), .fields = sip_fields, .required = true},
    {CONFIG_FIELD(struct access_settings, go, config_section), .fields = go_fields},
    {CONFIG_FIELD(struct access_settings, form, config_choice),
     .choices = (const char *const[]){"gprs", "eps", "early", NULL}},
    {CONFIG_FIELD(struct access_settings, radius, config_bool)},
    {CONFIG_FIELD(struct access_settings, report_wait, config_duration), .max = 10 * SECOND_US},
    {0},
};
