#include "control/calls/settings.h"

#include "common/clock.h"
#include "common/number.h"
#include "control/calls/plan.h"

void call_settings_init(struct call_settings *settings)
{
    *settings = (struct call_settings){
        .sip = {address_loopback(), .port = 5060},
        .portability.dns = {.suffix = "e164.arpa", .timeout = 500 * MILLISECOND_US},
        .announcement = {.port = 5080, .limit = 30 * SECOND_US},
        .roaming = {.prefix = "", .no_answer = 25 * SECOND_US, .max_diversions = 5},
        .rating_group = 100,
        .max = 100000,
        .max_waiting = 2000,
        .max_duration = 4 * HOUR_US,
        .media_kbps = {[MEDIA_AUDIO] = 128, [MEDIA_VIDEO] = 2000, [MEDIA_OTHER] = 8},
    };
}

static int read_whole_plmn(struct config_value value, const struct config_field *field, void *out)
{
    return number_is_digits(config_text(value), 5, 6) ? config_string(value, field, out)
                                                      : config_expected(value, "an MCC and MNC such as 20801");
}

static const struct config_field sip_fields[] = {
    {CONFIG_FIELD(struct sip_settings, address, sip_read_own_address)},
    {CONFIG_FIELD(struct sip_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_LIST(struct sip_settings, trusted, config_prefix), .required = true},
    {CONFIG_FIELD(struct sip_settings, next_hop, sip_read_uri)},
    {0},
};

static const struct config_field server_fields[] = {
    {CONFIG_FIELD(struct enum_server, address, config_address), .required = true},
    {CONFIG_FIELD(struct enum_server, port, config_u32), .min = 1, .max = UINT16_MAX},
    {0},
};

static const struct config_field enum_fields[] = {
    {CONFIG_LIST(struct enum_settings, servers, config_section), .fields = server_fields, .required = true},
    {CONFIG_FIELD(struct enum_settings, suffix, config_string)},
    {CONFIG_FIELD(struct enum_settings, timeout, config_duration), .min = 10 * MILLISECOND_US, .max = 10 * SECOND_US},
    {0},
};

static const struct config_field portability_fields[] = {
    {CONFIG_FIELD(struct portability_settings, table, config_path)},
    {"enum", config_section, offsetof(struct portability_settings, dns), .fields = enum_fields},
    {CONFIG_FIELD(struct portability_settings, on_failure, config_choice),
     .choices = (const char *const[]){"range", "refuse", NULL}},
    {CONFIG_LIST(struct portability_settings, trust_npdi, config_prefix)},
    {0},
};

static const struct config_field announcement_fields[] = {
    {CONFIG_FIELD(struct announcement_settings, prompt, config_path)},
    {CONFIG_FIELD(struct announcement_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_FIELD(struct announcement_settings, server, sip_read_uri)},
    {CONFIG_FIELD(struct announcement_settings, limit, config_duration), .min = SECOND_US, .max = 2 * MINUTE_US},
    {0},
};

static const struct config_field rule_fields[] = {
    {CONFIG_LIST(struct roaming_rule, roaming_numbers, plan_read_digits)},
    {CONFIG_LIST(struct roaming_rule, subscribers, plan_read_digits)},
    {CONFIG_FIELD(struct roaming_rule, plmn, read_whole_plmn)},
    {CONFIG_FIELD(struct roaming_rule, locate, config_choice),
     .choices = (const char *const[]){"before", "at_answer", "never", NULL}},
    {CONFIG_FIELD(struct roaming_rule, max_age, config_duration), .min = MINUTE_US, .max = 30 * DAY_US},
    {CONFIG_FIELD(struct roaming_rule, charging, config_choice),
     .choices = (const char *const[]){"here", "s-cscf", NULL}},
    {0},
};

static const struct config_field roaming_fields[] = {
    {CONFIG_FIELD(struct roaming_settings, prefix, plan_read_digits), .min = true, .max = true},
    {CONFIG_FIELD(struct roaming_settings, voicemail, plan_read_digits)},
    {CONFIG_FIELD(struct roaming_settings, no_answer, config_duration), .min = SECOND_US, .max = 3 * MINUTE_US},
    {CONFIG_FIELD(struct roaming_settings, forwarding, config_choice),
     .choices = (const char *const[]){"route", "circuit", NULL}},
    {CONFIG_FIELD(struct roaming_settings, forwarding_prefix, plan_read_digits), .min = true, .max = true},
    {CONFIG_FIELD(struct roaming_settings, max_diversions, config_u32), .max = 15},
    {CONFIG_FIELD(struct roaming_settings, on_failure, config_choice),
     .choices = (const char *const[]){"continue", "refuse", NULL}},
    {CONFIG_LIST(struct roaming_settings, networks, config_section), .fields = rule_fields},
    {0},
};

static const struct config_field media_fields[] = {
    {"audio", config_u32, MEDIA_AUDIO * sizeof(uint32_t), .max = UINT16_MAX},
    {"video", config_u32, MEDIA_VIDEO * sizeof(uint32_t), .max = UINT16_MAX},
    {"other", config_u32, MEDIA_OTHER * sizeof(uint32_t), .max = UINT16_MAX},
    {0},
};

const struct config_field call_fields[] = {
    {CONFIG_FIELD(struct call_settings, media_kbps, config_section), .fields = media_fields},
    {CONFIG_FIELD(struct call_settings, roaming, config_section), .fields = roaming_fields},
    {CONFIG_FIELD(struct call_settings, sip, config_section), .fields = sip_fields, .required = true},
    {CONFIG_FIELD(struct call_settings, portability, config_section), .fields = portability_fields},
    {CONFIG_FIELD(struct call_settings, announcement, config_section), .fields = announcement_fields},
    {CONFIG_FIELD(struct call_settings, rating_group, config_u32)},
    {CONFIG_FIELD(struct call_settings, max, config_u32), .min = 1, .max = 10000000},
    {CONFIG_FIELD(struct call_settings, max_waiting, config_u32), .min = 1},
    {CONFIG_FIELD(struct call_settings, max_duration, config_duration), .min = SECOND_US, .max = 30 * DAY_US},
    {0},
};
