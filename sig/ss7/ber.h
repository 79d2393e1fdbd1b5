/* ASN.1's basic encoding rules, read in place. A tag is its identifier octets as one number, such as 0xa1 or 0x9f32. */
#pragma once

#include "common/span.h"

#define BER_DEPTH_MAX 16
/* What one SCCP unitdata message carries. */
#define BER_MESSAGE_MAX 255

enum ber_tag {
    BER_INTEGER = 0x02,
    BER_OCTETS = 0x04,
    BER_NULL = 0x05,
    BER_OID = 0x06,
    BER_EXTERNAL = 0x28,
    BER_SEQUENCE = 0x30,
    BER_CONTEXT = 0x80,
    BER_CONTEXT_GROUP = 0xa0,
};

struct ber_value {
    uint32_t tag;
    struct span content, whole;
};

/* Takes the next value off `rest`, in definite or indefinite form. False at the end, or when it is malformed. */
bool ber_next(struct span *rest, struct ber_value *value);
/* Whether it is whole values to its end and at every level, nested at most BER_DEPTH_MAX deep. */
bool ber_is_well_formed(struct span bytes);
/* The content of the first value with this tag. Its `data` is NULL when there is none. */
struct span ber_find(struct span values, uint32_t tag);
/* -1 unless it is from 0 to INT32_MAX. */
int32_t ber_integer(struct span content);

/* Starts zeroed. What does not fit sets `failed`. */
struct ber_writer {
    uint8_t bytes[BER_MESSAGE_MAX];
    size_t len;
    bool failed;
};

void ber_put_raw(struct ber_writer *writer, struct span bytes);
void ber_put(struct ber_writer *writer, uint8_t tag, struct span content);
/* For a value up to INT32_MAX. */
void ber_put_integer(struct ber_writer *writer, uint8_t tag, uint32_t value);
/* For a content of one byte. */
void ber_put_small(struct ber_writer *writer, uint8_t tag, uint8_t value);
/* Makes all that was written since `start` the content of one value. */
void ber_wrap(struct ber_writer *writer, size_t start, uint8_t tag);

static inline struct span ber_written(const struct ber_writer *writer)
{
    return (struct span){writer->bytes, writer->len};
}
