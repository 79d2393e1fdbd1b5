/* Helpers around jansson. */
#pragma once

#include <jansson.h>

#include "common/span.h"

/* A string that is also safe on a terminal: control characters and bytes that are not UTF-8 become %XX. */
json_t *json_text(struct span bytes);
json_t *json_count(uint64_t value);
/* Writes it indented, with a newline, and releases it. `-` is standard output. */
int json_write_new(json_t *value, const char *path);

/* A member's value; "" or 0 when it is absent. */
const char *json_get_text(const json_t *object, const char *key);
uint64_t json_get_count(const json_t *object, const char *key);
