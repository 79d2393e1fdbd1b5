#include "common/clock.h"
#include "common/log.h"
#include "sig/diameter/stack.h"

#define SECONDS_1900_TO_1970 2208988800u
#define FAMILY_V4 1
#define FAMILY_V6 2
#define CODES 4096

static struct {
    avp_code_t code;
    vendor_id_t vendor;
    struct dict_object *model;
    enum dict_avp_basetype type;
} avps[] = {
#define X(name, number, is_3gpp) {.code = (number), .vendor = (is_3gpp) ? VENDOR_3GPP : 0},
    AVPS(X)
#undef X
};

static uint8_t names[2][CODES];

/* freeDiameter's dictionary lacks these. */
static void extend_dictionary(void)
{
    struct dict_avp_data missing[] = {
        {3410, VENDOR_3GPP, "VCS-Information", AVP_FLAG_VENDOR, AVP_FLAG_VENDOR, AVP_TYPE_GROUPED},
        {3417, VENDOR_3GPP, "MSC-Address", AVP_FLAG_VENDOR, AVP_FLAG_VENDOR, AVP_TYPE_OCTETSTRING},
        {3420, VENDOR_3GPP, "VLR-Number", AVP_FLAG_VENDOR, AVP_FLAG_VENDOR, AVP_TYPE_OCTETSTRING},
    };

    for (size_t i = 0; i < COUNT_OF(missing); i++)
        fd_dict_new(fd_g_config->cnf_dict, DICT_AVP, &missing[i], NULL, NULL);
}

int avp_load_dictionary(void)
{
    extend_dictionary();
    memset(names, AVP_UNKNOWN, sizeof names);
    for (size_t i = 0; i < COUNT_OF(avps); i++) {
        struct dict_avp_request request = {.avp_vendor = avps[i].vendor, .avp_code = avps[i].code};
        struct dict_avp_data data;
        if (fd_dict_search(fd_g_config->cnf_dict, DICT_AVP, AVP_BY_CODE_AND_VENDOR, &request, &avps[i].model, ENOENT) ||
            fd_dict_getval(avps[i].model, &data))
            return log_fail(-ENOENT,
                            "freeDiameter's dictionary lacks the AVP %u of vendor %u; install freediameter-extensions",
                            avps[i].code, avps[i].vendor);
        avps[i].type = data.avp_basetype;
        names[avps[i].vendor != 0][avps[i].code] = (uint8_t)i;
    }
    return 0;
}

static struct avp *browse(void *from, enum msg_brw_dir direction)
{
    struct avp *found = NULL;

    if (from)
        fd_msg_browse_internal(from, direction, (void **)&found, NULL);
    return found;
}

struct avp *avp_first(void *parent)
{
    return browse(parent, MSG_BRW_FIRST_CHILD);
}

struct avp *avp_next(struct avp *avp)
{
    return browse(avp, MSG_BRW_NEXT);
}

static const struct avp_hdr *header_of(struct avp *avp)
{
    static const struct avp_hdr none;
    struct avp_hdr *header;

    return avp && !fd_msg_avp_hdr(avp, &header) ? header : &none;
}

enum avp_name avp_name(struct avp *avp)
{
    const struct avp_hdr *header = header_of(avp);
    vendor_id_t vendor = header->avp_flags & AVP_FLAG_VENDOR ? header->avp_vendor : 0;

    return !avp || header->avp_code >= CODES || (vendor && vendor != VENDOR_3GPP)
               ? AVP_UNKNOWN
               : names[vendor != 0][header->avp_code];
}

struct avp *avp_find(void *parent, enum avp_name name)
{
    struct avp *avp = avp_first(parent);

    while (avp && avp_name(avp) != name)
        avp = avp_next(avp);
    return avp;
}

struct span avp_bytes(struct avp *avp)
{
    const union avp_value *value = header_of(avp)->avp_value;
    enum avp_name name = avp_name(avp);

    return value && name != AVP_UNKNOWN && avps[name].type == AVP_TYPE_OCTETSTRING
               ? (struct span){value->os.data, value->os.len}
               : SPAN_NONE;
}

uint64_t avp_number(struct avp *avp)
{
    const union avp_value *value = header_of(avp)->avp_value;
    enum avp_name name = avp_name(avp);

    if (!value || name == AVP_UNKNOWN)
        return 0;
    switch (avps[name].type) {
    case AVP_TYPE_OCTETSTRING:
        return reader_number(&(struct reader){avp_bytes(avp), false}, min_size(value->os.len, sizeof(uint64_t)));
    case AVP_TYPE_INTEGER32:
        return (uint64_t)(int64_t)value->i32;
    case AVP_TYPE_UNSIGNED32:
        return value->u32;
    default:
        return value->u64;
    }
}

/* The 32 bits wrap in 2036, which the unsigned subtraction carries over to 2106. */
uint64_t avp_time_us(struct avp *avp)
{
    return avp ? (uint32_t)((uint32_t)avp_number(avp) - SECONDS_1900_TO_1970) * SECOND_US : 0;
}

static struct avp *add(void *parent, enum avp_name name, union avp_value *value)
{
    struct avp *avp = NULL;

    if (fd_msg_avp_new(avps[name].model, 0, &avp) || (value && fd_msg_avp_setvalue(avp, value)) ||
        fd_msg_avp_add(parent, MSG_BRW_LAST_CHILD, avp)) {
        log_error("out of memory for a Diameter message");
        _Exit(1);
    }
    return avp;
}

struct avp *avp_add_group(void *parent, enum avp_name name)
{
    return add(parent, name, NULL);
}

void avp_add_bytes(void *parent, enum avp_name name, struct span value)
{
    add(parent, name, &(union avp_value){.os = {(uint8_t *)value.data, value.len}});
}

void avp_add_number(void *parent, enum avp_name name, uint64_t value)
{
    uint32_t octets = htobe32((uint32_t)value);

    if (avps[name].type == AVP_TYPE_OCTETSTRING)
        avp_add_bytes(parent, name, (struct span){(uint8_t *)&octets, sizeof octets});
    else if (avps[name].type == AVP_TYPE_INTEGER32 || avps[name].type == AVP_TYPE_UNSIGNED32)
        add(parent, name, &(union avp_value){.u32 = (uint32_t)value});
    else
        add(parent, name, &(union avp_value){.u64 = value});
}

void avp_add_time(void *parent, enum avp_name name, uint64_t time_us)
{
    avp_add_number(parent, name, time_us / SECOND_US + SECONDS_1900_TO_1970);
}

void avp_add_text(void *parent, enum avp_name name, const char *text)
{
    if (*text)
        avp_add_bytes(parent, name, span_of(text));
}

void avp_add_address(void *parent, enum avp_name name, const struct address *address)
{
    bool is_v4 = address_is_v4(address);
    struct span bytes = span_after((struct span){address->bytes, sizeof address->bytes}, is_v4 ? ADDRESS_V4_OFFSET : 0);
    uint8_t value[2 + sizeof address->bytes] = {0, is_v4 ? FAMILY_V4 : FAMILY_V6};

    span_put(value + 2, bytes);
    if (address_is_set(address))
        avp_add_bytes(parent, name, (struct span){value, 2 + bytes.len});
}
