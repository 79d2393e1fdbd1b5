#include "sig/ss7/settings.h"

#include "common/bearer.h"
#include "common/clock.h"
#include "common/number.h"

#define POINT_CODE_MAX 0x3fff

void ss7_settings_init(struct ss7_settings *settings)
{
    *settings = (struct ss7_settings){.timeout = 5 * SECOND_US};
}

/* ITU's 14 bits, as one number or as 3, 8 and 3 bits. */
static int read_point_code(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span text = config_text(value);
    uint8_t separator = span_find(text, '-') < text.len ? '-' : '.';
    uint64_t parts[3] = {0};

    if (number_parse(text, POINT_CODE_MAX, &parts[2]) < 0 &&
        (number_parse(span_cut(&text, separator), 7, &parts[0]) < 0 ||
         number_parse(span_cut(&text, separator), 255, &parts[1]) < 0 || number_parse(text, 7, &parts[2]) < 0))
        return config_expected(value, "a point code such as 0.23.1, or a number up to 16383");
    *(uint32_t *)out = (uint32_t)(parts[0] << 11 | parts[1] << 3 | parts[2]);
    return 0;
}

static int read_title(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    char *digits = config_alloc(value.config, IDENTITY_DIGITS_MAX + 1);

    *(const char **)out = digits;
    return bearer_identity_parse(config_text(value), digits) < 0 ? config_expected(value, "an international number")
                                                                 : 0;
}

const struct config_field ss7_fields[] = {
    {CONFIG_FIELD(struct ss7_settings, protocol, config_choice), .choices = (const char *const[]){"m3ua", "ipa", NULL}},
    {CONFIG_FIELD(struct ss7_settings, address, config_address), .required = true},
    {CONFIG_FIELD(struct ss7_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_FIELD(struct ss7_settings, local_address, config_address)},
    {CONFIG_FIELD(struct ss7_settings, point_code, read_point_code), .required = true},
    {CONFIG_FIELD(struct ss7_settings, remote_point_code, read_point_code), .required = true},
    {CONFIG_FIELD(struct ss7_settings, routing_context, config_u32)},
    {CONFIG_FIELD(struct ss7_settings, global_title, read_title), .required = true},
    {CONFIG_FIELD(struct ss7_settings, timeout, config_duration), .min = 100 * MILLISECOND_US, .max = 30 * SECOND_US},
    {0},
};
