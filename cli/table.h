/* Lists of JSON objects as aligned text. */
#pragma once

#include <stdio.h>

#include "common/json.h"

/* A list of columns ends with an empty entry. */
struct column {
    const char *key;
    const char *heading;
    bool is_number; /* aligned to the right, though it may be a decimal string */
};

void table_print(FILE *out, const json_t *rows, const struct column *columns);
