#include "control/console/settings.h"

static const struct config_field user_fields[] = {
    {CONFIG_FIELD(struct console_user, name, config_string), .required = true},
    {CONFIG_FIELD(struct console_user, token_file, config_path), .required = true},
    {0},
};

#define HTTP_FIELD(member, reader) #member, reader, offsetof(struct console_settings, http.member)

static const struct config_field fields[] = {
    {HTTP_FIELD(address, config_address), .required = false},
    {HTTP_FIELD(port, config_u32), .min = 1, .max = UINT16_MAX},
    {HTTP_FIELD(clients, config_prefix), .item_size = sizeof(struct prefix)},
    {HTTP_FIELD(tls, config_section), .fields = http_tls_fields},
    {CONFIG_LIST(struct console_settings, users, config_section), .fields = user_fields},
    {0},
};

void console_settings_init(struct console_settings *settings)
{
    *settings = (struct console_settings){.http = {address_loopback(), .port = 8080}};
}

int console_read_settings(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct console_settings *settings = out;
    int error = config_section(value, &(struct config_field){.fields = fields}, out);

    settings->is_configured = true;
    if (!error && !address_is_loopback(&settings->http.address) && !settings->http.clients.count)
        return config_fail(value, "it listens beyond loopback, so list who may connect under \"clients\"");
    return error;
}
