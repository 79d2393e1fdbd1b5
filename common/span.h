/* A view into bytes that somebody else owns, and a bounds-checked reader over one. */
#pragma once

#include <string.h>

#include "common/util.h"

struct span {
    const uint8_t *data;
    size_t len;
};

#define SPAN(literal) ((struct span){(const uint8_t *)(literal), sizeof(literal) - 1})
#define SPAN_NONE ((struct span){NULL, 0})

static inline uint16_t load_be16(const uint8_t *p)
{
    return (uint16_t)(p[0] << 8 | p[1]);
}

static inline uint32_t load_be32(const uint8_t *p)
{
    return (uint32_t)p[0] << 24 | (uint32_t)p[1] << 16 | (uint32_t)p[2] << 8 | p[3];
}

static inline void store_be16(uint8_t *p, size_t value)
{
    p[0] = (uint8_t)(value >> 8);
    p[1] = (uint8_t)value;
}

static inline uint8_t ascii_lower(uint8_t c)
{
    return c >= 'A' && c <= 'Z' ? (uint8_t)(c + 32) : c;
}

static inline bool ascii_is_digit(int c)
{
    return c >= '0' && c <= '9';
}

static inline bool ascii_is_alnum(uint8_t c)
{
    return ascii_is_digit(c) || (ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z');
}

static inline struct span span_of(const char *text)
{
    return (struct span){(const uint8_t *)text, text ? strlen(text) : 0};
}

/* The first `len` bytes, or all there are. */
static inline struct span span_head(struct span s, size_t len)
{
    return (struct span){s.data, min_size(s.len, len)};
}

/* What follows the first `len` bytes, which may be nothing. */
static inline struct span span_after(struct span s, size_t len)
{
    len = min_size(s.len, len);
    return len ? (struct span){s.data + len, s.len - len} : s;
}

static inline bool span_starts(struct span s, struct span prefix)
{
    return s.len >= prefix.len && (!prefix.len || (prefix.data && !memcmp(s.data, prefix.data, prefix.len)));
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.len == b.len && span_starts(a, b);
}

static inline bool span_starts_nocase(struct span s, struct span prefix)
{
    if (s.len < prefix.len)
        return false;
    for (size_t i = 0; i < prefix.len; i++)
        if (ascii_lower(s.data[i]) != ascii_lower(prefix.data[i]))
            return false;
    return true;
}

static inline bool span_equal_nocase(struct span a, struct span b)
{
    return a.len == b.len && span_starts_nocase(a, b);
}

/* The position of `byte`, or the length when it is absent. */
static inline size_t span_find(struct span s, uint8_t byte)
{
    const uint8_t *at = s.len ? memchr(s.data, byte, s.len) : NULL;
    return at ? (size_t)(at - s.data) : s.len;
}

static inline bool span_contains_nocase(struct span s, struct span part)
{
    for (; s.len >= part.len && s.len; s = span_after(s, 1))
        if (span_starts_nocase(s, part))
            return true;
    return false;
}

/* Returns what stands before `separator` and leaves what follows it in `rest`. */
static inline struct span span_cut(struct span *rest, uint8_t separator)
{
    struct span before = span_head(*rest, span_find(*rest, separator));
    *rest = span_after(*rest, before.len + 1);
    return before;
}

static inline struct span span_trim(struct span s)
{
    while (s.len && s.data[0] <= ' ')
        s = span_after(s, 1);
    while (s.len && s.data[s.len - 1] <= ' ')
        s.len--;
    return s;
}

/* A copy in lower case, in `out`, which has room for it. */
static inline struct span span_lower(struct span s, void *out)
{
    for (size_t i = 0; i < s.len; i++)
        ((uint8_t *)out)[i] = ascii_lower(s.data[i]);
    return (struct span){out, s.len};
}

/* Appends to a buffer known to have room, and returns the new end. */
static inline void *span_put(void *out, struct span s)
{
    return s.len ? mempcpy(out, s.data, s.len) : out;
}

/* Copies as much as fits and terminates it. */
static inline void span_to_string(struct span s, char *out, size_t size)
{
    *(char *)span_put(out, span_head(s, size - 1)) = '\0';
}

/* Reading past the end sets `failed` and yields zeros, so a parser checks once, when it has finished. */
struct reader {
    struct span rest;
    bool failed;
};

static inline struct span reader_take(struct reader *reader, size_t len)
{
    struct span taken = span_head(reader->rest, len);
    reader->failed |= taken.len < len;
    reader->rest = span_after(reader->rest, len);
    return taken;
}

/* A big-endian number of up to eight bytes. */
static inline uint64_t reader_number(struct reader *reader, size_t width)
{
    struct span bytes = reader_take(reader, width);
    uint64_t value = 0;
    for (size_t i = 0; i < bytes.len; i++)
        value = value << 8 | bytes.data[i];
    return bytes.len == width ? value : 0;
}

static inline uint8_t reader_byte(struct reader *reader)
{
    return (uint8_t)reader_number(reader, 1);
}

/* Bytes that follow their own length, which is `width` bytes wide. */
static inline struct span reader_vector(struct reader *reader, size_t width)
{
    return reader_take(reader, reader_number(reader, width));
}
