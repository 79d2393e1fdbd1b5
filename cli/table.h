/* Lists of JSON objects as aligned text. */
#pragma once

#include <stdio.h>

#include "cli/command.h"
#include "common/json.h"

/* A list of columns ends with an empty entry. */
struct column {
    const char *key;
    const char *heading;
    bool is_number; /* aligned to the right, though it may be a decimal string */
};

void table_print(FILE *out, const json_t *rows, const struct column *columns);

/* One line for each member that is text, a number or a truth value. */
void table_print_object(FILE *out, json_t *object, const char *indent);
/* Prints it so, or as JSON with --json, and releases it. */
int table_output_object(const struct arguments *arguments, json_t *object);

enum output_format {
    OUTPUT_TABLE,
    OUTPUT_CSV,
    OUTPUT_JSON,
};

/* From --csv and --json. Returns an exit status. */
int table_format(const struct arguments *arguments, enum output_format *format);
/* Prints the rows on standard output, and releases them. */
int table_output(enum output_format format, json_t *rows, const struct column *columns);
