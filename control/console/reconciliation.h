/* Sets the bytes forwarded, recorded, reported and billed side by side, and names each part of the differences. */
#pragma once

#include "control/console/books.h"

struct evidence {
    struct page page;
    uint64_t open[BYTE_CLASSES];
    int64_t unrecorded; /* by inline's own count of what it has forwarded, or else the sum of `open` */
    bool has_credit_session, has_own_ocs;
};

json_t *reconcile(const struct evidence *evidence);
