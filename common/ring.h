/* A queue of variable-length messages from one thread to one other, with no lock. */
#pragma once

#include <stdatomic.h>

#include "common/util.h"

struct ring {
    uint8_t *bytes;
    size_t size;
    _Alignas(CACHE_LINE) _Atomic size_t published;
    _Alignas(CACHE_LINE) _Atomic size_t released;
    _Alignas(CACHE_LINE) size_t write_at;
    size_t released_seen;
    _Alignas(CACHE_LINE) size_t read_at;
    size_t published_seen;
};

/* `size` is a power of two, at least four times the largest message. */
void ring_init(struct ring *ring, size_t size);
void ring_free(struct ring *ring);

/* Producer: room for a message, or NULL when full. The consumer sees it after ring_publish(). */
void *ring_reserve(struct ring *ring, size_t len);
/* The same, but publishes and waits while the ring is full. */
void *ring_reserve_wait(struct ring *ring, size_t len);
void ring_publish(struct ring *ring);

/* Consumer: the next message or NULL. Messages stay valid until ring_release(). */
void *ring_next(struct ring *ring);
void ring_release(struct ring *ring);
