#include "cli/table.h"

#include "common/number.h"

#define COLUMNS_MAX 16
#define WIDTH_MAX 60

static const char *cell_text(const json_t *row, const struct column *column, struct number_text *spare)
{
    if (!row)
        return column->heading;
    if (!json_is_integer(json_object_get(row, column->key)))
        return json_get_text(row, column->key);
    *spare = number_grouped(json_get_count(row, column->key));
    return spare->text;
}

static size_t width_of(const char *text)
{
    size_t width = 0;
    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

static void print_row(FILE *out, const json_t *row, const struct column *columns, const size_t *widths)
{
    struct number_text spare;
    size_t owed = 0; /* spaces are printed only when something follows them */

    for (size_t i = 0; columns[i].key; i++) {
        const char *text = cell_text(row, &columns[i], &spare);
        size_t padding = widths[i] - min_size(widths[i], width_of(text));
        owed += 2 + (columns[i].is_number ? padding : 0);
        if (*text) {
            fprintf(out, "%*s%s", (int)owed, "", text);
            owed = 0;
        }
        owed += columns[i].is_number ? 0 : padding;
    }
    fputc('\n', out);
}

void table_print(FILE *out, const json_t *rows, const struct column *columns)
{
    size_t widths[COLUMNS_MAX] = {0};
    struct number_text spare;

    /* The row past the last is NULL, which stands for the headings. */
    for (size_t row = 0; row <= json_array_size(rows); row++)
        for (size_t i = 0; columns[i].key; i++)
            widths[i] = max_u64(
                widths[i], min_size(WIDTH_MAX, width_of(cell_text(json_array_get(rows, row), &columns[i], &spare))));
    print_row(out, NULL, columns, widths);
    for (size_t row = 0; row < json_array_size(rows); row++)
        print_row(out, json_array_get(rows, row), columns, widths);
}
