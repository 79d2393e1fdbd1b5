/* Numbers as text. */
#pragma once

#include "common/span.h"

#define NUMBER_TEXT_MAX 20

/* Decimal digits and nothing else. -ERANGE above `max`. */
int number_parse(struct span text, uint64_t max, uint64_t *value);
int number_parse_hex(struct span text, uint64_t max, uint64_t *value);
/* A duration such as 500ms, 30s, 5m, 2h or 7d. A bare number is seconds. */
int number_parse_duration(struct span text, uint64_t *duration_us);
/* A size such as 1500, 10kB, 50MB, 2GB or 64MiB. */
int number_parse_size(struct span text, uint64_t *bytes);
bool number_is_digits(struct span text, size_t shortest, size_t longest);

/* These write no terminator and return the end. */
char *number_format(char *out, uint64_t value);
char *number_format_hex(char *out, uint64_t value, size_t digits);

/* For people: 1,234,567. */
struct number_text {
    char text[28];
};
struct number_text number_grouped(uint64_t value);
