/* One connectionless SCCP message. */
#pragma once

#include "common/bearer.h"
#include "sig/ss7/ber.h"

/* The far end. With a title and no `routes_on_ssn`, the STP translates it. */
struct sccp_party {
    char title[IDENTITY_DIGITS_MAX + 1];
    uint32_t point_code; /* 0 for the configured one */
    uint8_t ssn;
    bool routes_on_ssn;
    uint8_t own_ssn; /* the subsystem of ours that it talks to */
};

struct unitdata {
    struct sccp_party party;
    bool is_returned; /* it is our own, which the network could not deliver */
    struct ber_writer data;
};
