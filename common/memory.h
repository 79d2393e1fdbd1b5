/* Memory for start-up and the slow path. Running out of it ends the process with a message. */
#pragma once

#include "common/span.h"

/* Zeroed, and aligned to a cache line. Release with free(). */
void *memory_alloc(size_t size) __attribute__((returns_nonnull, malloc));
char *memory_format(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));

/* Makes room for `needed` items in a growing array and returns where it now is. */
void *memory_grow(void *items, size_t *capacity, size_t needed, size_t item_size) __attribute__((returns_nonnull));

/* Zeroed address space for a table. Pages become real when touched, as huge pages where the kernel allows. */
void *memory_map(size_t size) __attribute__((returns_nonnull));
void memory_unmap(void *memory, size_t size);

/* A growing byte string. */
struct buffer {
    uint8_t *data;
    size_t len;
    size_t capacity;
};

/* Room for `len` more bytes. The caller adds what it used to `buffer->len`. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t len);
void buffer_append(struct buffer *buffer, struct span bytes);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2);
void buffer_free(struct buffer *buffer);

static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data, buffer->len};
}
