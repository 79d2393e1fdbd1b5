#include "sig/location.h"

#include <stdio.h>

#include "common/number.h"

#define AREA_LEN 5
#define INTERNATIONAL_E164 0x91

bool location_set_cell(struct location *location, struct span packed)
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
