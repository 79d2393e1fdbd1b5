/* Helpers around jansson. */
#pragma once

#include <jansson.h>

#include "common/memory.h"
#include "common/span.h"

/* A string that is also safe on a terminal: control characters and bytes that are not UTF-8 become %XX. */
json_t *json_text(struct span bytes);
/* Leaves the member out when the text is NULL or empty. */
void json_set_text(json_t *object, const char *key, const char *text);
json_t *json_count(uint64_t value);
struct json_named_count {
    const char *key;
    uint64_t value;
};

/* Sets members from {key, value} pairs, and returns the object. */
json_t *json_set_counts(json_t *object, const struct json_named_count *counts);
#define JSON_SET_COUNTS(object, ...) json_set_counts(object, (const struct json_named_count[]){__VA_ARGS__, {0}})

/* Writes it indented, with a newline, and releases it. `-` is standard output. */
int json_write_new(json_t *value, const char *path);

/* On one line, with no newline. */
void json_append(const json_t *value, struct buffer *out);

/* A member's value; "" or 0 when it is absent. */
const char *json_get_text(const json_t *object, const char *key);
uint64_t json_get_count(const json_t *object, const char *key);
