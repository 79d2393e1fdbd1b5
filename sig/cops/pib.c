/* The table of the Go PIB's identifiers, and its place in the configuration. */
#include <errno.h>

#include "common/number.h"
#include "sig/cops/message.h"

static int oid_parse(struct span text, struct oid *oid)
{
    uint64_t first;
    uint64_t arc;

    oid->len = 0;
    if (number_parse(span_cut(&text, '.'), 2, &first) < 0 || !text.len)
        return -EINVAL;
    for (first *= 40; text.len; first = 0) {
        if (number_parse(span_cut(&text, '.'), INT32_MAX, &arc) < 0 || oid->len + 5 > COPS_OID_MAX)
            return -EINVAL;
        arc += first;
        for (int shift = 28; shift >= 0; shift -= 7)
            if (arc >> shift || !shift)
                oid->bytes[oid->len++] = (uint8_t)((arc >> shift & 0x7f) | (shift ? 0x80 : 0));
    }
    return 0;
}

void pib_init(struct pib *pib)
{
#define X(name, text, position)              \
    oid_parse(SPAN(text), &pib->name.class); \
    pib->name.attribute = position;
    PIB_ENTRIES(X)
#undef X
}

static int read_oid(struct config_value value, const struct config_field *field UNUSED, void *out)
{
    return oid_parse(config_text(value), out)
               ? config_expected(value, "an object identifier such as 1.3.6.1.4.1.10415.1")
               : 0;
}

static const struct config_field entry_fields[] = {
    {CONFIG_FIELD(struct pib_entry, class, read_oid)},
    {CONFIG_FIELD(struct pib_entry, attribute, config_u32), .min = 1, .max = 64},
    {0},
};

const struct config_field pib_fields[] = {
#define X(name, text, position) {CONFIG_FIELD(struct pib, name, config_section), .fields = entry_fields},
    PIB_ENTRIES(X)
#undef X
        {0},
};
