#include "cdr/reader.h"

#include <csv.h>
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "cdr/record_csv.h"
#include "cdr/rejects.h"
#include "common/file.h"
#include "common/json.h"
#include "common/lines.h"
#include "common/log.h"
#include "common/number.h"
#include "common/text.h"

#define COLUMNS_MAX 256
#define NAME_LEN_MAX 40

struct csv_reader {
    char separator; /* 0 until a header is seen */
    uint8_t fields[COLUMNS_MAX];
    size_t column_count, column;
    json_t *row;
};

static void on_heading(void *data, size_t len, void *context)
{
    struct csv_reader *reader = context;
    uint8_t name[NAME_LEN_MAX];
    size_t name_len = span_lower(span_head(text_trim((struct span){data, len}), sizeof name), name).len;

    for (size_t i = 0; i < name_len; i++)
        name[i] = name[i] == ' ' || name[i] == '-' ? '_' : name[i];
    if (reader->column_count < COLUMNS_MAX)
        reader->fields[reader->column_count++] = (uint8_t)field_find((struct span){name, name_len});
}

/* A cell that is not of its field's type stays text, and the reader of the record says what is wrong with it. */
static json_t *cell_value(enum field field, struct span text)
{
    enum field_type type = field_infos[field].type;
    int truth = type == TYPE_BOOLEAN ? text_choose(text, (const char *const[]){"false", "true", NULL}) : -1;
    json_t *list = type == TYPE_LIST ? json_loadb((const char *)text.data, text.len, 0, NULL) : NULL;
    uint64_t number;

    if (type == TYPE_NUMBER && !number_parse(text, INT64_MAX, &number))
        return json_count(number);
    return list ? list : truth >= 0 ? json_boolean(truth) : json_text(csv_cell_text(text));
}

static void on_cell(void *data, size_t len, void *context)
{
    struct csv_reader *reader = context;
    struct span text = text_trim((struct span){data, len});
    size_t column = reader->column++;

    if (text.len && column < reader->column_count && reader->fields[column] != FIELD_COUNT)
        json_object_set_new(reader->row, (const char *)field_infos[reader->fields[column]].name.data,
                            cell_value(reader->fields[column], text));
}

static void split(struct span line, char separator, void (*on_field)(void *, size_t, void *), struct csv_reader *reader)
{
    struct csv_parser parser;

    csv_init(&parser, 0);
    csv_set_delim(&parser, (unsigned char)separator);
    csv_parse(&parser, line.data, line.len, on_field, NULL, reader);
    csv_fini(&parser, on_field, NULL, reader);
    csv_free(&parser);
}

static bool take_header(struct csv_reader *reader, struct span line)
{
    for (const char *separator = ",;\t|"; *separator && line.len <= RECORD_LINE_MAX; separator++) {
        struct csv_reader trial = {.separator = *separator};
        split(line, *separator, on_heading, &trial);
        if (memchr(trial.fields, FIELD_id, trial.column_count) &&
            memchr(trial.fields, FIELD_type, trial.column_count)) {
            *reader = trial;
            return true;
        }
    }
    return false;
}

/* Empty for a header or a blank row. */
static struct span convert_row(struct csv_reader *reader, struct span line, struct buffer *json)
{
    if ((!reader->separator || !ascii_is_digit(line.data[0])) && take_header(reader, line))
        return SPAN_NONE;
    if (!reader->separator || line.len > RECORD_LINE_MAX)
        return line;
    reader->row = json_object();
    reader->column = 0;
    split(line, reader->separator, on_cell, reader);

    size_t room = 8 * line.len + 4 * KIB;
    json->len = json_object_size(reader->row)
                    ? json_dumpb(reader->row, (char *)buffer_reserve(json, room), room, JSON_COMPACT)
                    : 0;
    json_decref(reader->row);
    /* A row that was cut short could pass for a record with less usage. */
    return json->len && reader->column < reader->column_count ? line : buffer_span(json);
}

int reader_read_file(const char *path, record_line_fn *on_line, void *context)
{
    struct csv_reader csv = {0};
    struct buffer spare = {0};
    struct lines *lines;
    struct span line;
    int step = lines_open(path, &lines);

    if (step < 0)
        return step;
    while (step >= 0 && (step = lines_next(lines, &line)) > 0) {
        spare.len = 0;
        line = span_trim(line).len ? line : SPAN_NONE;
        if (line.len)
            line =
                span_starts(span_trim(line), SPAN("{")) ? reject_unwrap(line, &spare) : convert_row(&csv, line, &spare);
        if (line.len)
            step = on_line(context, line, &(struct origin){file_input_name(path), -1, lines_number(lines)});
    }
    buffer_free(&spare);
    lines_close(lines);
    return step;
}

static int is_record_file(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && (strstr(entry->d_name, ".jsonl") || strstr(entry->d_name, ".csv"));
}

static void add_path(struct string_list *files, size_t *capacity, const char *path)
{
    files->items = memory_grow(files->items, capacity, files->count + 1, sizeof *files->items);
    files->items[files->count++] = path;
}

int reader_list(char *const *paths, size_t count, struct string_list *files)
{
    size_t capacity = 0;

    *files = (struct string_list){0};
    for (size_t i = 0; i < count; i++) {
        struct stat status = {0};
        struct dirent **entries;
        if (strcmp(paths[i], "-") != 0 && stat(paths[i], &status) < 0)
            return log_errno("cannot read %s", paths[i]);
        if (!S_ISDIR(status.st_mode)) {
            add_path(files, &capacity, memory_format("%s", paths[i]));
            continue;
        }
        int found = scandir(paths[i], &entries, is_record_file, alphasort);
        if (found < 0)
            return log_errno("cannot read %s", paths[i]);
        for (int j = 0; j < found; j++) {
            add_path(files, &capacity, memory_format("%s/%s", paths[i], entries[j]->d_name));
            free(entries[j]);
        }
        free(entries);
    }
    return 0;
}

void reader_free_list(struct string_list *files)
{
    for (size_t i = 0; i < files->count; i++)
        free((char *)files->items[i]);
    free(files->items);
}
