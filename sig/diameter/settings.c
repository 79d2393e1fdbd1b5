#include "sig/diameter/settings.h"

#include "common/clock.h"

#define NAME_MAX_LEN 200

void diameter_settings_init(struct diameter_settings *settings)
{
    *settings = (struct diameter_settings){.address = address_loopback(),
                                           .port = DIAMETER_PORT,
                                           .watchdog = 30 * SECOND_US,
                                           .tls.port = DIAMETER_TLS_PORT};
}

const char *diameter_realm(const char *name, const char *realm)
{
    return realm ? realm : strchr(name, '.') + 1;
}

/* A field's `min` says that a realm is meant, which needs no dot, and its `max` that a leading wildcard is allowed. */
static int read_name(struct config_value value, const struct config_field *field, void *out)
{
    struct span name = config_text(value);
    bool valid = name.len && name.len <= NAME_MAX_LEN && (field->min || span_find(name, '.') + 1 < name.len);

    for (size_t i = field->max && span_starts(name, SPAN("*.")); i < name.len; i++)
        valid = valid && (ascii_is_alnum(name.data[i]) || name.data[i] == '.' || name.data[i] == '-');
    *(const char **)out = (const char *)name.data;
    return valid ? 0
                 : config_expected(value,
                                   field->min ? "a realm such as example.net" : "a full name such as ocs.example.net");
}

static const struct config_field tls_fields[] = {
    {CONFIG_FIELD(struct diameter_tls, certificate, config_path), .required = true},
    {CONFIG_FIELD(struct diameter_tls, key, config_path), .required = true},
    {CONFIG_FIELD(struct diameter_tls, ca, config_path), .required = true},
    {CONFIG_FIELD(struct diameter_tls, port, config_u32), .min = 1, .max = UINT16_MAX},
    {0},
};

static const struct config_field client_fields[] = {
    {CONFIG_FIELD(struct diameter_client, name, read_name), .required = true, .max = true},
    {CONFIG_LIST(struct diameter_client, address, config_prefix), .required = true},
    {0},
};

static const struct config_field server_fields[] = {
    {CONFIG_FIELD(struct diameter_server, name, read_name), .required = true},
    {CONFIG_FIELD(struct diameter_server, realm, read_name), .min = true},
    {CONFIG_FIELD(struct diameter_server, address, config_address), .required = true},
    {CONFIG_FIELD(struct diameter_server, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_FIELD(struct diameter_server, tls, config_bool)},
    {CONFIG_FIELD(struct diameter_server, sctp, config_bool)},
    {0},
};

/* clang-format off */
#define COMMON_FIELDS \
    {CONFIG_FIELD(struct diameter_settings, identity, read_name), .required = true}, \
    {CONFIG_FIELD(struct diameter_settings, realm, read_name), .min = true}, \
    {CONFIG_FIELD(struct diameter_settings, address, config_address)}, \
    {CONFIG_FIELD(struct diameter_settings, watchdog, config_duration), .min = 6 * SECOND_US, .max = HOUR_US}, \
    {CONFIG_FIELD(struct diameter_settings, tls, config_section), .fields = tls_fields}
/* clang-format on */

const struct config_field diameter_server_side_fields[] = {
    COMMON_FIELDS,
    {CONFIG_FIELD(struct diameter_settings, port, config_u32), .max = UINT16_MAX},
    {CONFIG_LIST(struct diameter_settings, clients, config_section), .fields = client_fields, .required = true},
    {0},
};

const struct config_field diameter_client_side_fields[] = {
    COMMON_FIELDS,
    {CONFIG_LIST(struct diameter_settings, servers, config_section), .fields = server_fields, .required = true},
    {0},
};
