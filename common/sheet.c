#include "common/sheet.h"

#include <csv.h>
#include <errno.h>

#include "common/bearer.h"
#include "common/file.h"
#include "common/log.h"
#include "common/text.h"

#define FILE_MAX (4096 * MIB)
#define FIELDS_MAX 256
#define TITLE_ROWS_MAX 20
#define HEADER_SEARCH_MAX (64 * KIB)
#define IGNORED (-1)

struct sheet {
    struct sheet_row row;
    sheet_row_fn *on_row; /* NULL while only looking for the header */
    void *context;
    struct buffer text; /* the fields of the current row, end to end */
    size_t ends[FIELDS_MAX];
    size_t fields;
    int column_of[FIELDS_MAX];
    size_t header_fields;
    struct csv_parser parser;
    size_t lines;
    bool done;
    int error;
};

static struct span column_name(const struct sheet_column *column)
{
    struct span names = span_of(column->names);
    return span_cut(&names, '|');
}

static bool same_name(struct span a, struct span b)
{
    for (;; a = span_after(a, 1), b = span_after(b, 1)) {
        while (a.len && !ascii_is_alnum(a.data[0]))
            a = span_after(a, 1);
        while (b.len && !ascii_is_alnum(b.data[0]))
            b = span_after(b, 1);
        if (!a.len || !b.len || ascii_lower(a.data[0]) != ascii_lower(b.data[0]))
            return !a.len && !b.len;
    }
}

static int find_column(const struct sheet_column *columns, struct span heading)
{
    for (int i = 0; columns[i].names; i++)
        for (struct span names = span_of(columns[i].names); names.len;)
            if (same_name(span_cut(&names, '|'), heading))
                return i;
    return IGNORED;
}

static struct span field_at(const struct sheet *sheet, size_t field)
{
    size_t start = field ? sheet->ends[field - 1] : 0;
    return (struct span){sheet->text.data + start, sheet->ends[field] - start};
}

static bool is_header(const struct sheet *sheet)
{
    const struct sheet_column *columns = sheet->row.columns;
    uint32_t found = 0;

    for (size_t i = 0; i < sheet->fields; i++) {
        int column = find_column(columns, field_at(sheet, i));
        found |= column == IGNORED ? 0 : 1u << column;
    }
    for (unsigned i = 0; columns[i].names; i++)
        if (columns[i].required && !(found & 1u << i))
            return false;
    return true;
}

static int take_header(struct sheet *sheet)
{
    const struct sheet_row *row = &sheet->row;
    uint32_t found = 0;

    sheet->header_fields = sheet->fields;
    for (size_t i = 0; i < sheet->fields && sheet->on_row; i++) {
        struct span heading = field_at(sheet, i);
        int column = sheet->column_of[i] = find_column(row->columns, heading);
        if (column == IGNORED && heading.len)
            log_warning("%s:%zu: ignoring the unknown column \"%.*s\"", row->path, row->line, (int)heading.len,
                        heading.data);
        if (column == IGNORED)
            continue;
        if (found & 1u << column)
            return log_fail(-EINVAL, "%s:%zu: the column \"%.*s\" appears twice; remove one", row->path, row->line,
                            (int)heading.len, heading.data);
        found |= 1u << column;
    }
    sheet->done = !sheet->on_row;
    return 0;
}

static int take_row(struct sheet *sheet)
{
    struct sheet_row *row = &sheet->row;
    bool repeats_header = true;

    memset(row->cells, 0, sizeof row->cells);
    for (size_t i = 0; i < sheet->fields; i++) {
        struct span cell = field_at(sheet, i);
        if (i >= sheet->header_fields && cell.len)
            return log_fail(
                -EINVAL, "%s:%zu: this row has more cells than the header; put quotes around a value that holds '%c'",
                row->path, row->line, row->separator);
        if (i >= sheet->header_fields || sheet->column_of[i] == IGNORED)
            continue;
        /* ="0012" is how exports stop a spreadsheet from reading digits as a number. */
        if (cell.len >= 3 && span_starts(cell, SPAN("=\"")) && cell.data[cell.len - 1] == '"')
            cell = (struct span){cell.data + 2, cell.len - 3};
        row->cells[sheet->column_of[i]] = cell;
        repeats_header = repeats_header && find_column(row->columns, cell) == sheet->column_of[i];
    }
    return repeats_header ? 0 : sheet->on_row(row, sheet->context);
}

static void on_field(void *data, size_t len, void *context)
{
    struct sheet *sheet = context;
    if (sheet->fields == FIELDS_MAX)
        return;
    buffer_append(&sheet->text, text_trim((struct span){data, len}));
    sheet->ends[sheet->fields++] = sheet->text.len;
}

/* A spreadsheet's error cell, such as #N/A or #REF!, is none. */
static bool is_comment(struct span first)
{
    bool is_error = first.len > 1 && span_find(first, ' ') == first.len &&
                    (span_equal(first, SPAN("#N/A")) || strchr("!?", first.data[first.len - 1]));
    return span_starts(first, SPAN("#")) && !is_error;
}

static void on_row_end(int terminator UNUSED, void *context)
{
    struct sheet *sheet = context;

    if (sheet->text.len && !is_comment(field_at(sheet, 0)) && sheet->header_fields)
        sheet->error = take_row(sheet);
    else if (!sheet->header_fields && is_header(sheet))
        sheet->error = take_header(sheet);
    sheet->text.len = sheet->fields = 0;
}

static void parse(struct sheet *sheet, struct span text)
{
    if (!sheet->lines) {
        csv_init(&sheet->parser, 0);
        csv_set_delim(&sheet->parser, (unsigned char)sheet->row.separator);
    }
    while (text.len && !sheet->error && !sheet->done) {
        struct span content = span_cut(&text, '\n');
        if (++sheet->lines > TITLE_ROWS_MAX && !sheet->header_fields)
            break;
        if (!sheet->parser.quoted)
            sheet->row.line = sheet->lines;
        csv_parse(&sheet->parser, content.data, content.len, on_field, on_row_end, sheet);
        csv_parse(&sheet->parser, "\n", 1, on_field, on_row_end, sheet);
    }
}

static void release(struct sheet *sheet)
{
    csv_free(&sheet->parser);
    buffer_free(&sheet->text);
}

/* The separator under which the header has the most cells, or 0 when none shows a header. */
static char find_separator(struct span text, const struct sheet_column *columns)
{
    size_t most = 0;
    char best = 0;

    for (const char *separator = ",;\t|"; *separator; separator++) {
        struct sheet trial = {.row = {.separator = *separator, .columns = columns}};
        parse(&trial, span_head(text, HEADER_SEARCH_MAX));
        release(&trial);
        if (trial.header_fields > most) {
            most = trial.header_fields;
            best = *separator;
        }
    }
    return best;
}

static int reject_missing_header(const char *path, const struct sheet_column *columns)
{
    struct buffer names = {0};

    for (; columns->names; columns++) {
        if (!columns->required)
            continue;
        buffer_append(&names, names.len ? SPAN(", ") : SPAN(""));
        buffer_append(&names, column_name(columns));
    }
    log_error("%s: no header row in the first %d lines; expected one that names %.*s", path, TITLE_ROWS_MAX,
              (int)names.len, names.data);
    buffer_free(&names);
    return -EINVAL;
}

static int take_piece(void *context, struct span piece)
{
    struct sheet *sheet = context;
    struct sheet_row *row = &sheet->row;

    if (!row->separator && !(row->separator = find_separator(piece, row->columns)))
        return reject_missing_header(row->path, row->columns);
    parse(sheet, piece);
    return sheet->error;
}

int sheet_read(const char *path, const struct sheet_column *columns, sheet_row_fn *on_row, void *context)
{
    struct sheet sheet = {
        .row = {.path = file_input_name(path), .columns = columns}, .on_row = on_row, .context = context};
    int error = text_read_pieces(path, FILE_MAX, take_piece, &sheet);

    if (!error && sheet.parser.quoted)
        error = log_fail(-EINVAL, "%s:%zu: a quote opens here and never closes; close it, or double it if it is text",
                         sheet.row.path, sheet.row.line);
    release(&sheet);
    return error;
}

int sheet_reject(const struct sheet_row *row, size_t column, const char *expected)
{
    struct span name = column_name(&row->columns[column]);
    struct span cell = span_head(row->cells[column], 80);
    return log_fail(-EINVAL, "%s:%zu: %.*s: expected %s, found \"%.*s\"", row->path, row->line, (int)name.len,
                    name.data, expected, (int)cell.len, cell.len ? (const char *)cell.data : "");
}

int sheet_identity(const struct sheet_row *row, size_t column, char *out)
{
    struct span cell = row->cells[column];

    if (!cell.len || !bearer_identity_parse(cell, out))
        return 0;
    if (span_contains_nocase(cell, SPAN("e+")))
        return sheet_reject(
            row, column, "digits (a spreadsheet has rounded this number; format the column as text and export again)");
    return sheet_reject(row, column, "up to 15 digits");
}
