#include "common/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "common/log.h"

static __attribute__((noreturn)) void exhausted(size_t size)
{
    log_error("cannot allocate %zu bytes; free some memory or lower the limits in the configuration", size);
    _Exit(1);
}

void *memory_alloc(size_t size)
{
    void *memory;
    if (posix_memalign(&memory, CACHE_LINE, size ? size : 1))
        exhausted(size);
    return memset(memory, 0, size);
}

static char *format_list(const char *format, va_list args)
{
    char *text;

    if (vasprintf(&text, format, args) < 0)
        exhausted(strlen(format));
    return text;
}

char *memory_format(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = format_list(format, args);
    va_end(args);
    return text;
}

void *memory_grow(void *items, size_t *capacity, size_t needed, size_t item_size)
{
    if (items && needed <= *capacity)
        return items;
    *capacity = max_u64(max_u64(needed, 16), *capacity * 2);
    void *grown = reallocarray(items, *capacity, item_size);
    if (!grown)
        exhausted(*capacity * item_size);
    return grown;
}

void *memory_map(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED || !memory)
        exhausted(size);
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void memory_unmap(void *memory, size_t size)
{
    if (memory)
        munmap(memory, size);
}

uint8_t *buffer_reserve(struct buffer *buffer, size_t len)
{
    buffer->data = memory_grow(buffer->data, &buffer->capacity, buffer->len + len, 1);
    return buffer->data + buffer->len;
}

void buffer_append(struct buffer *buffer, struct span bytes)
{
    span_put(buffer_reserve(buffer, bytes.len), bytes);
    buffer->len += bytes.len;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = format_list(format, args);
    va_end(args);
    buffer_append(buffer, span_of(text));
    free(text);
}
