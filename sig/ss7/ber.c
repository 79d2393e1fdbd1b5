#include "sig/ss7/ber.h"

#include <endian.h>

#define CONSTRUCTED 0x20
#define LONG_TAG 0x1f
#define INDEFINITE 0x80

/* An indefinite length is found by walking the content. NOLINTNEXTLINE(misc-no-recursion): `depth` bounds it. */
static bool take(struct span *rest, struct ber_value *value, unsigned depth)
{
    struct reader reader = {*rest, false};
    uint8_t first = reader_byte(&reader);

    value->tag = first;
    for (bool goes_on = (first & LONG_TAG) == LONG_TAG; goes_on; goes_on = value->tag & 0x80 && !reader.failed) {
        reader.failed |= value->tag >> 24 != 0;
        value->tag = value->tag << 8 | reader_byte(&reader);
    }
    uint8_t length = reader_byte(&reader);
    if (reader.failed || !first || depth > BER_DEPTH_MAX || length > (INDEFINITE | 4))
        return false;
    if (length == INDEFINITE) {
        value->content = reader.rest;
        while (!span_starts(reader.rest, SPAN("\0\0")))
            if (!(first & CONSTRUCTED) || !take(&reader.rest, &(struct ber_value){0}, depth + 1))
                return false;
        value->content.len -= reader.rest.len;
        reader_take(&reader, 2);
    } else {
        value->content = reader_take(&reader, length < INDEFINITE ? length : reader_number(&reader, length & 7));
    }
    value->whole = span_head(*rest, rest->len - reader.rest.len);
    *rest = reader.rest;
    return !reader.failed;
}

bool ber_next(struct span *rest, struct ber_value *value)
{
    return take(rest, value, 1);
}

bool ber_is_well_formed(struct span bytes)
{
    struct span levels[BER_DEPTH_MAX + 1] = {bytes};
    struct ber_value value;

    for (unsigned depth = 1; depth;) {
        if (!levels[depth - 1].len)
            depth--;
        else if (!take(&levels[depth - 1], &value, depth))
            return false;
        else if (value.whole.data[0] & CONSTRUCTED)
            levels[depth++] = value.content;
    }
    return true;
}

struct span ber_find(struct span values, uint32_t tag)
{
    for (struct ber_value value; ber_next(&values, &value);)
        if (value.tag == tag)
            return value.content;
    return SPAN_NONE;
}

int32_t ber_integer(struct span content)
{
    return !content.len || content.len > 4 || content.data[0] & 0x80
               ? -1
               : (int32_t)reader_number(&(struct reader){content, false}, content.len);
}

void ber_put_raw(struct ber_writer *writer, struct span bytes)
{
    if ((writer->failed |= bytes.len > sizeof writer->bytes - writer->len))
        return;
    span_put(writer->bytes + writer->len, bytes);
    writer->len += bytes.len;
}

void ber_wrap(struct ber_writer *writer, size_t start, uint8_t tag)
{
    size_t len = writer->len - start;
    uint8_t header[] = {tag, len < INDEFINITE ? (uint8_t)len : INDEFINITE | 1, (uint8_t)len};
    size_t header_len = len < INDEFINITE ? 2 : 3;

    ber_put_raw(writer, (struct span){header, header_len});
    if (writer->failed)
        return;
    memmove(writer->bytes + start + header_len, writer->bytes + start, len);
    memcpy(writer->bytes + start, header, header_len);
}

void ber_put(struct ber_writer *writer, uint8_t tag, struct span content)
{
    size_t start = writer->len;

    ber_put_raw(writer, content);
    ber_wrap(writer, start, tag);
}

void ber_put_small(struct ber_writer *writer, uint8_t tag, uint8_t value)
{
    ber_put(writer, tag, (struct span){&value, 1});
}

void ber_put_integer(struct ber_writer *writer, uint8_t tag, uint32_t value)
{
    uint32_t bytes = htobe32(value);
    size_t len = value < 0x80 ? 1 : value < 0x8000 ? 2 : value < 0x800000 ? 3 : 4;

    ber_put(writer, tag, (struct span){(uint8_t *)&bytes + sizeof bytes - len, len});
}
