#include "sig/location.h"

#include <stdio.h>

#include "common/number.h"
#include "sig/ss7/ber.h"

#define AREA_LEN 5
#define NATURE_INTERNATIONAL 1
#define INTERNATIONAL_E164 0x91

/* From a cell's global id, or a location area's, which gives only the network. */
static bool set_cell(struct location *location, struct span packed)
{
    const uint8_t *bytes = packed.data;
    char plmn[sizeof location->plmn];

    if (packed.len != CELL_LEN && packed.len != AREA_LEN)
        return false;
    snprintf(plmn, sizeof plmn, "%x%x%x%x%x%x", bytes[0] & 15, bytes[0] >> 4, bytes[1] & 15, bytes[2] & 15,
             bytes[2] >> 4, bytes[1] >> 4);
    plmn[plmn[5] == 'f' ? 5 : 6] = '\0';
    if (!number_is_digits(span_of(plmn), 5, 6))
        return false;
    memcpy(location->plmn, plmn, sizeof plmn);
    if (packed.len == CELL_LEN) {
        snprintf(location->cell, sizeof location->cell, "%s%08X", plmn, load_be32(bytes + 3));
        memcpy(location->packed, bytes, CELL_LEN);
    }
    return true;
}

struct span location_address(const char *digits, uint8_t out[LOCATION_ADDRESS_MAX])
{
    size_t len = strnlen(digits, IDENTITY_DIGITS_MAX);

    out[0] = INTERNATIONAL_E164;
    for (size_t i = 0; i < len; i += 2)
        out[1 + i / 2] = (uint8_t)((digits[i] & 15) | (i + 1 < len ? digits[i + 1] & 15 : 15) << 4);
    return (struct span){out, 1 + (len + 1) / 2};
}

void location_read_digits(struct span packed, char *out)
{
    size_t len = 2 * packed.len - (packed.len && packed.data[packed.len - 1] >> 4 == 15);

    for (size_t i = 0; i < min_size(len, IDENTITY_DIGITS_MAX); i++)
        out[i] = (char)('0' + (packed.data[i / 2] >> i % 2 * 4 & 15));
    out[len <= IDENTITY_DIGITS_MAX && number_is_digits((struct span){(uint8_t *)out, len}, 1, len) ? len : 0] = '\0';
}

bool location_read_number(struct span address, char *out)
{
    bool is_international = address.len && (address.data[0] >> 4 & 7) == NATURE_INTERNATIONAL;

    location_read_digits(span_after(address, 1), out + is_international);
    if (is_international && out[1])
        out[0] = '+';
    return out[0];
}

bool location_read(struct span information, struct location *location)
{
    struct span area = ber_find(information, BER_CONTEXT_GROUP | 3);
    struct span cell = ber_find(area, BER_CONTEXT);

    location_read_digits(span_after(ber_find(information, BER_CONTEXT | 1), 1), location->vlr);
    location_read_digits(span_after(ber_find(information, BER_CONTEXT | 6), 1), location->msc);
    return set_cell(location, cell.data ? cell : ber_find(area, BER_CONTEXT | 1));
}
