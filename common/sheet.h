/* CSV as spreadsheets save it: any common separator and encoding, title and blank rows, columns in any order. */
#pragma once

#include "common/span.h"

#define SHEET_COLUMNS_MAX 16

struct sheet_column {
    const char *names; /* the name, then any other spellings, separated by |; case and punctuation are ignored */
    bool required;
};

struct sheet_row {
    const char *path;
    size_t line;
    char separator;
    const struct sheet_column *columns;
    struct span cells[SHEET_COLUMNS_MAX]; /* trimmed, in the order of `columns`; empty where a column is absent */
};

typedef int sheet_row_fn(const struct sheet_row *row, void *context);

/* `columns` ends with an empty entry. Stops at the first row that fails. */
int sheet_read(const char *path, const struct sheet_column *columns, sheet_row_fn *on_row, void *context);

/* Reports that a cell is not what was `expected`, and returns -EINVAL. */
int sheet_reject(const struct sheet_row *row, size_t column, const char *expected);
/* Reads an IMSI or MSISDN cell. An empty one leaves `out` alone. */
int sheet_identity(const struct sheet_row *row, size_t column, char *out);
