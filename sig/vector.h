/* The P-Charging-Vector header (RFC 7315) and its access part (TS 24.229). docs/correlation.md shows the forms. */
#pragma once

#include "common/bearer.h"
#include "common/memory.h"
#include "sig/media.h"

#define VECTOR_LEN_MAX 2048
#define VECTOR_BEARERS_MAX 16

enum vector_form {
    FORM_GPRS,
    FORM_EPS,
    FORM_EARLY,
};

struct vector_bearer {
    struct bearer_key key;
    uint8_t lines; /* a bit for each media line that it carries; 0 when that is not said */
};

struct vector {
    struct span icid;
    size_t count;
    struct vector_bearer bearers[VECTOR_BEARERS_MAX]; /* without those for signalling */
};

/* Reads any form. After -EINVAL there are no bearers, but an ICID that came before the fault is kept. */
int vector_parse(struct span text, struct vector *vector);
/* Appends the header's value. `origin` made the ICID, and may be NULL; `token` is hexadecimal. */
void vector_write(const struct vector *vector, enum vector_form form, const struct address *origin, const char *token,
                  struct buffer *out);
