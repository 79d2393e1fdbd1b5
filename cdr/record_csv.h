/* Records as CSV (RFC 4180), with a column for each field. */
#pragma once

#include "cdr/fields.h"

struct span record_csv_header(void);
/* Adds the row for a line of JSON. */
void record_csv_add_row(struct buffer *rows, struct span line);

/* Adds one cell. Text that a spreadsheet would run as a formula gets an apostrophe in front. */
void csv_add_cell(struct buffer *row, struct span text);
/* Takes that apostrophe off again. */
struct span csv_cell_text(struct span cell);
