/* Where a subscriber is in a circuit-switched network. */
#pragma once

#include "common/bearer.h"

#define LOCATION_ADDRESS_MAX 9
#define CELL_LEN 7

/* Anything may be empty. */
struct location {
    char msc[IDENTITY_DIGITS_MAX + 1], vlr[IDENTITY_DIGITS_MAX + 1];
    char plmn[8];
    char cell[16];            /* MCC, MNC, and in hexadecimal the area and the cell, as cgi-3gpp has them */
    uint8_t packed[CELL_LEN]; /* as it came, if `cell` is set */
};

/* From the content of MAP's LocationInformation. False when it names no network. */
bool location_read(struct span information, struct location *location);
/* Leaves `out` empty unless it is up to 15 digits. */
void location_read_digits(struct span packed, char *out);
/* From an AddressString, with a + when it is international. */
bool location_read_number(struct span address, char *out);
/* An international number as MAP's AddressString. */
struct span location_address(const char *digits, uint8_t out[LOCATION_ADDRESS_MAX]);
