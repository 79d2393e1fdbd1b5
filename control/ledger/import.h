/* Accounts from CSV. */
#pragma once

#include "control/ledger/ledger.h"

struct import_counts {
    uint64_t added;
    uint64_t present; /* rows that an earlier import has added; their balances stay as they are */
};

/* Stops at the first bad row. The caller then rolls back, so that all rows count or none. */
int accounts_import(struct ledger *ledger, const char *path, uint64_t now_us, struct import_counts *counts);
