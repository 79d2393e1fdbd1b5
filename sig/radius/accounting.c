#include "sig/radius/accounting.h"

#include <errno.h>
#include <gcrypt.h>

#include "common/number.h"

#define CODE_ACCOUNTING_REQUEST 4
#define CODE_ACCOUNTING_RESPONSE 5
#define HEADER_LEN 20
#define AUTHENTICATOR_LEN 16
#define PACKET_MAX 4096
#define VENDOR_3GPP 10415
#define PREPAID_PROFILE 0x0400
/* A subscriber's own prefix is a /64; much shorter than this is a mistake that would take over others. */
#define PREFIX_SHORTEST 32

enum attribute {
    NAS_IP_ADDRESS = 4,
    FRAMED_IP_ADDRESS = 8,
    VENDOR_SPECIFIC = 26,
    CALLED_STATION_ID = 30,
    CALLING_STATION_ID = 31,
    NAS_IDENTIFIER = 32,
    PROXY_STATE = 33,
    ACCT_STATUS_TYPE = 40,
    ACCT_DELAY_TIME = 41,
    ACCT_SESSION_ID = 44,
    EVENT_TIMESTAMP = 55,
    NAS_IPV6_ADDRESS = 95,
    FRAMED_IPV6_PREFIX = 97,
    DELEGATED_IPV6_PREFIX = 123,
    FRAMED_IPV6_ADDRESS = 168,
};

enum attribute_3gpp {
    IMSI = 1,
    CHARGING_ID = 2,
    QOS_PROFILE = 5,
    SGSN_ADDRESS = 6,
    GGSN_ADDRESS = 7,
    NSAPI = 10,
    SESSION_STOP_INDICATOR = 11,
    CHARGING_CHARACTERISTICS = 13,
    SGSN_IPV6_ADDRESS = 15,
    GGSN_IPV6_ADDRESS = 16,
    SGSN_MCC_MNC = 18,
    RAT_TYPE = 21,
};

static int read_mask(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    struct span text = config_text(value);
    uint64_t mask;

    if (number_parse_hex(span_after(text, span_starts_nocase(text, SPAN("0x")) ? 2 : 0), UINT16_MAX, &mask) < 0)
        return config_expected(value, "four hexadecimal digits such as 0400");
    *(uint32_t *)out = (uint32_t)mask;
    return 0;
}

static const struct config_field client_fields[] = {
    {CONFIG_FIELD(struct radius_client, address, config_prefix), .required = true},
    {CONFIG_FIELD(struct radius_client, secret, config_string), .required = true},
    {0},
};

const struct config_field radius_fields[] = {
    {CONFIG_LIST(struct radius_settings, pools, config_prefix)},
    {CONFIG_LIST(struct radius_settings, clients, config_section), .fields = client_fields},
    {CONFIG_FIELD(struct radius_settings, address, config_address)},
    {CONFIG_FIELD(struct radius_settings, verify_captures, config_bool)},
    {CONFIG_FIELD(struct radius_settings, port, config_u32), .min = 1, .max = UINT16_MAX},
    {CONFIG_FIELD(struct radius_settings, prepaid_mask, read_mask)},
    {0},
};

void radius_settings_init(struct radius_settings *settings)
{
    *settings = (struct radius_settings){
        .address = address_loopback(), .port = RADIUS_ACCOUNTING_PORT, .prepaid_mask = PREPAID_PROFILE};
}

static bool next_attribute(struct reader *reader, uint8_t *type, struct span *value)
{
    if (!reader->rest.len)
        return false;
    *type = reader_byte(reader);
    uint8_t len = reader_byte(reader);
    reader->failed |= len < 2;
    *value = reader_take(reader, len < 2 ? 0 : len - 2u);
    return !reader->failed;
}

static uint32_t read_u32(struct span value)
{
    return value.len == 4 ? load_be32(value.data) : 0;
}

static void read_address(struct span value, struct address *address)
{
    if (value.len == 4)
        *address = address_from_v4(value.data);
    else if (value.len == sizeof address->bytes)
        *address = address_from_v6(value.data);
}

static void read_text(struct span value, char *out, size_t size, bool lower)
{
    memset(out, 0, size);
    for (size_t i = 0; i < min_size(value.len, size - 1) && value.data[i]; i++)
        out[i] = (char)(lower ? ascii_lower(value.data[i]) : value.data[i]);
}

static void read_v6_prefix(struct span value, struct prefix *prefix)
{
    struct address base = {0};

    if (value.len < 2 || value.len > 2 + sizeof base.bytes || value.data[1] < PREFIX_SHORTEST || value.data[1] > 128)
        return;
    span_put(base.bytes, span_after(value, 2));
    /* The handset may choose any interface id, so a longer prefix still stands for its /64. */
    if (base.words[0])
        *prefix = prefix_of(&base, min_u32(value.data[1], 64));
}

static void read_3gpp(const struct radius_settings *settings, uint8_t type, struct span value, struct accounting *out)
{
    struct bearer *bearer = &out->bearer;
    uint64_t characteristics;

    switch (type) {
    case IMSI:
        bearer_identity_parse(span_cut(&value, 0), bearer->imsi);
        break;
    case CHARGING_ID:
        bearer->has_charging_id = value.len == 4;
        bearer->charging_id = read_u32(value);
        break;
    case QOS_PROFILE:
        read_text(value, bearer->qos, sizeof bearer->qos, false);
        break;
    case SGSN_ADDRESS:
    case SGSN_IPV6_ADDRESS:
        read_address(value, &bearer->sgsn);
        break;
    case GGSN_ADDRESS:
    case GGSN_IPV6_ADDRESS:
        read_address(value, &bearer->ggsn);
        break;
    case NSAPI:
        out->nsapi = value.len ? value.data[0] : 0;
        break;
    case SESSION_STOP_INDICATOR:
        out->is_last_stop = true;
        break;
    case CHARGING_CHARACTERISTICS:
        /* Four hexadecimal digits by the standard; some gateways send the two octets themselves. */
        if (value.len == 2)
            characteristics = load_be16(value.data);
        else if (number_parse_hex(value, UINT16_MAX, &characteristics) < 0)
            break;
        bearer->payment = characteristics & settings->prepaid_mask ? PAYMENT_PREPAID : PAYMENT_POSTPAID;
        break;
    case SGSN_MCC_MNC:
        if (number_is_digits(value, 5, 6))
            read_text(value, bearer->serving_plmn, sizeof bearer->serving_plmn, false);
        break;
    case RAT_TYPE:
        bearer->rat = value.len ? value.data[value.len - 1] : 0;
        break;
    default:
        break;
    }
}

static void read_vendor(const struct radius_settings *settings, struct span value, struct accounting *out)
{
    struct reader reader = {value, false};
    uint8_t type;

    if (reader_number(&reader, 4) != VENDOR_3GPP)
        return;
    while (next_attribute(&reader, &type, &value))
        read_3gpp(settings, type, value, out);
}

static void read_attribute(const struct radius_settings *settings, uint8_t type, struct span value,
                           struct accounting *out)
{
    struct address address = {0};

    switch (type) {
    case NAS_IP_ADDRESS:
    case NAS_IPV6_ADDRESS:
        read_address(value, &out->gateway);
        break;
    case NAS_IDENTIFIER:
        out->gateway_name = hash_bytes(0, value);
        break;
    case FRAMED_IP_ADDRESS:
        /* 0 and the two highest values stand for an address that is not chosen yet. */
        read_address(value, &address);
        if (read_u32(value) && read_u32(value) < UINT32_MAX - 1)
            out->addresses[SLOT_V4] = prefix_of(&address, 128);
        break;
    case FRAMED_IPV6_ADDRESS:
        read_address(value, &address);
        if (address.words[0] && !out->addresses[SLOT_V6].length)
            out->addresses[SLOT_V6] = prefix_of(&address, 128);
        break;
    case FRAMED_IPV6_PREFIX:
    case DELEGATED_IPV6_PREFIX:
        read_v6_prefix(value, &out->addresses[type == FRAMED_IPV6_PREFIX ? SLOT_V6 : SLOT_DELEGATED]);
        break;
    case CALLED_STATION_ID:
        read_text(value, out->bearer.apn, sizeof out->bearer.apn, true);
        break;
    case CALLING_STATION_ID:
        bearer_identity_parse(span_cut(&value, 0), out->bearer.msisdn);
        break;
    case ACCT_STATUS_TYPE:
        out->status = read_u32(value);
        break;
    case ACCT_DELAY_TIME:
        out->delay_s = read_u32(value);
        break;
    case ACCT_SESSION_ID:
        out->session = hash_bytes(0, value);
        break;
    case EVENT_TIMESTAMP:
        out->timestamp_s = read_u32(value);
        break;
    case VENDOR_SPECIFIC:
        read_vendor(settings, value, out);
        break;
    default:
        break;
    }
}

int radius_parse(const struct radius_settings *settings, struct span packet, const struct address *sender,
                 struct accounting *accounting)
{
    struct span value;
    uint8_t type;

    if (!packet.len || packet.data[0] != CODE_ACCOUNTING_REQUEST)
        return -ENOMSG;
    size_t len = packet.len < HEADER_LEN ? 0 : load_be16(packet.data + 2);
    if (len < HEADER_LEN || len > packet.len || len > PACKET_MAX)
        return -EINVAL;
    packet.len = len;

    struct reader reader = {span_after(packet, HEADER_LEN), false};
    *accounting = (struct accounting){.gateway = *sender, .fingerprint = hash_bytes(address_hash(0, sender), packet)};
    while (next_attribute(&reader, &type, &value))
        read_attribute(settings, type, value, accounting);
    if (!accounting->session)
        accounting->session =
            address_hash(0, &accounting->addresses[accounting->addresses[SLOT_V4].length ? SLOT_V4 : SLOT_V6].base);
    accounting->session = address_hash(accounting->session, &accounting->gateway);
    return reader.failed || !accounting->status ? -EINVAL : 0;
}

/* The authenticator that a packet must have, given the one that it answers. */
static bool sign(struct span packet, const uint8_t *earlier, const char *secret, uint8_t digest[AUTHENTICATOR_LEN])
{
    gcry_buffer_t parts[] = {
        {.len = HEADER_LEN - AUTHENTICATOR_LEN, .data = (void *)packet.data},
        {.len = AUTHENTICATOR_LEN, .data = (void *)earlier},
        {.off = HEADER_LEN, .len = load_be16(packet.data + 2) - (size_t)HEADER_LEN, .data = (void *)packet.data},
        {.len = strlen(secret), .data = (void *)secret},
    };

    return !gcry_md_hash_buffers(GCRY_MD_MD5, 0, digest, parts, COUNT_OF(parts));
}

static bool is_signed_with(struct span packet, const char *secret)
{
    uint8_t digest[AUTHENTICATOR_LEN];
    uint8_t difference = !sign(packet, (uint8_t[AUTHENTICATOR_LEN]){0}, secret, digest);

    for (size_t i = 0; i < sizeof digest; i++)
        difference |= digest[i] ^ packet.data[HEADER_LEN - AUTHENTICATOR_LEN + i];
    return !difference;
}

const struct radius_client *radius_authenticate(const struct radius_settings *settings, struct span packet,
                                                const struct address *sender)
{
    for (const struct radius_client *client = settings->clients.items;
         client < settings->clients.items + settings->clients.count; client++)
        if (prefix_contains(&client->address, sender) && is_signed_with(packet, client->secret))
            return client;
    return NULL;
}

void radius_respond(const struct radius_client *client, struct span request, struct buffer *response)
{
    struct reader attributes = {span_after(span_head(request, load_be16(request.data + 2)), HEADER_LEN), false};
    uint8_t *start = buffer_reserve(response, PACKET_MAX);
    uint8_t *end = span_put(start, span_head(request, HEADER_LEN));
    struct span value;
    uint8_t type;

    while (next_attribute(&attributes, &type, &value))
        if (type == PROXY_STATE)
            end = mempcpy(end, value.data - 2, value.len + 2);
    struct span packet = {start, (size_t)(end - start)};
    start[0] = CODE_ACCOUNTING_RESPONSE;
    store_be16(start + 2, packet.len);
    sign(packet, request.data + HEADER_LEN - AUTHENTICATOR_LEN, client->secret, start + HEADER_LEN - AUTHENTICATOR_LEN);
    response->len += packet.len;
}
