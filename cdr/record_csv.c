#include "cdr/record_csv.h"

#include <csv.h>

#include "common/log.h"

struct span record_csv_header(void)
{
#define X(name, type) "," #name
    return span_after(SPAN(RECORD_FIELDS(X) "\r\n"), 1);
#undef X
}

static bool needs_guard(struct span text)
{
    return text.len && text.data[0] && strchr("=+-@\t\r'", text.data[0]);
}

struct span csv_cell_text(struct span cell)
{
    return span_after(cell, span_starts(cell, SPAN("'")));
}

void csv_add_cell(struct buffer *row, struct span text)
{
    struct buffer guarded = {0};
    bool needs_quotes = false;

    if (needs_guard(text))
        buffer_append(&guarded, SPAN("'"));
    /* A row stays one line, so control characters are written as a URL would have them. */
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = text.data[i];
        uint8_t escaped[] = {'%', (uint8_t)('0' + c / 16), (uint8_t) "0123456789abcdef"[c % 16]};
        buffer_append(&guarded, c < ' ' ? (struct span){escaped, sizeof escaped} : (struct span){&c, 1});
        needs_quotes |= c == '"' || c == ',' || c == ';' || c == ' ';
    }
    size_t room = 2 * guarded.len + 2;
    if (needs_quotes)
        row->len += csv_write(buffer_reserve(row, room), room, guarded.data, guarded.len);
    else
        buffer_append(row, buffer_span(&guarded));
    buffer_free(&guarded);
}

void record_csv_add_row(struct buffer *rows, struct span line)
{
    struct fields fields;

    if (fields_from_json(&fields, line) < 0) {
        log_error("a spooled line is no record (%s), so its row holds it whole in the first cell", fields.problem);
        memset(fields.of, 0, sizeof fields.of);
        fields.of[0] = line;
    }
    for (size_t field = 0; field < FIELD_COUNT; field++) {
        csv_add_cell(rows, fields.of[field]);
        buffer_append(rows, field + 1 < FIELD_COUNT ? SPAN(",") : SPAN("\r\n"));
    }
}
