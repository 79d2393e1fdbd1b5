#include "cli/table.h"

#include "cdr/record_csv.h"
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

void table_print_object(FILE *out, json_t *object, const char *indent)
{
    struct number_text spare;
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        const char *text = json_is_boolean(value) ? (json_is_true(value) ? "yes" : "no")
                                                  : cell_text(object, &(struct column){.key = key}, &spare);
        if (!strcmp(key, "pid") || !strcmp(key, "result"))
            *number_format(spare.text, json_get_count(object, key)) = '\0';
        if (*text)
            fprintf(out, "%s%-22s%s\n", indent, key, text);
    }
}

int table_output_object(const struct arguments *arguments, json_t *object)
{
    if (arguments->values[OPTION_JSON])
        return json_write_new(object, "-");
    table_print_object(stdout, object, "");
    json_decref(object);
    return 0;
}

int table_format(const struct arguments *arguments, enum output_format *format)
{
    *format = arguments->values[OPTION_JSON] ? OUTPUT_JSON : arguments->values[OPTION_CSV] ? OUTPUT_CSV : OUTPUT_TABLE;
    return arguments->values[OPTION_JSON] && arguments->values[OPTION_CSV]
               ? command_misuse(arguments, "choose --csv or --json")
               : EXIT_DONE;
}

static void print_csv_row(const json_t *row, const struct column *columns)
{
    struct buffer line = {0};

    for (const struct column *column = columns; column->key; column++) {
        char digits[NUMBER_TEXT_MAX + 1] = "";
        struct span text = span_of(row ? json_get_text(row, column->key) : column->key);
        if (json_is_integer(json_object_get(row, column->key)))
            text = (struct span){(uint8_t *)digits,
                                 (size_t)(number_format(digits, json_get_count(row, column->key)) - digits)};
        /* A negative amount is a number, not a formula. */
        (column->is_number ? buffer_append : csv_add_cell)(&line, text);
        buffer_append(&line, column[1].key ? SPAN(",") : SPAN("\r\n"));
    }
    fwrite(line.data, 1, line.len, stdout);
    buffer_free(&line);
}

int table_output(enum output_format format, json_t *rows, const struct column *columns)
{
    if (format == OUTPUT_JSON)
        return json_write_new(rows, "-");
    if (format == OUTPUT_TABLE)
        table_print(stdout, rows, columns);
    for (size_t row = 0; format == OUTPUT_CSV && row <= json_array_size(rows); row++)
        print_csv_row(row ? json_array_get(rows, row - 1) : NULL, columns);
    json_decref(rows);
    return 0;
}
