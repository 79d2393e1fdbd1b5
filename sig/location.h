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

/* From a cell's global id, or a location area's, which gives only the network. False when it is neither. */
bool location_set_cell(struct location *location, struct span packed);
/* An international number as MAP's AddressString. */
struct span location_address(const char *digits, uint8_t out[LOCATION_ADDRESS_MAX]);
