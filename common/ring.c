#include "common/ring.h"

#include "common/clock.h"
#include "common/memory.h"

/* Each message follows its padded size. A size of 0 means that the next message is at the start. */
#define HEADER sizeof(size_t)
#define FULL_PAUSE_US 100

void ring_init(struct ring *ring, size_t size)
{
    *ring = (struct ring){.bytes = memory_map(size), .size = size};
}

void ring_free(struct ring *ring)
{
    memory_unmap(ring->bytes, ring->size);
}

static size_t *header_at(const struct ring *ring, size_t position)
{
    return (size_t *)(ring->bytes + (position & (ring->size - 1)));
}

static size_t left_before_end(const struct ring *ring, size_t position)
{
    return ring->size - (position & (ring->size - 1));
}

void *ring_reserve(struct ring *ring, size_t len)
{
    size_t padded = HEADER + (len + HEADER - 1) / HEADER * HEADER;
    size_t left = left_before_end(ring, ring->write_at);
    size_t start = ring->write_at + (left < padded ? left : 0);

    if (start + padded - ring->released_seen > ring->size) {
        ring->released_seen = atomic_load_explicit(&ring->released, memory_order_acquire);
        if (start + padded - ring->released_seen > ring->size)
            return NULL;
    }
    *header_at(ring, ring->write_at) = 0;
    *header_at(ring, start) = padded;
    ring->write_at = start + padded;
    return header_at(ring, start) + 1;
}

void *ring_reserve_wait(struct ring *ring, size_t len)
{
    void *message;
    while (!(message = ring_reserve(ring, len))) {
        ring_publish(ring);
        clock_sleep(FULL_PAUSE_US);
    }
    return message;
}

void ring_publish(struct ring *ring)
{
    atomic_store_explicit(&ring->published, ring->write_at, memory_order_release);
}

void *ring_next(struct ring *ring)
{
    if (ring->read_at == ring->published_seen) {
        ring->published_seen = atomic_load_explicit(&ring->published, memory_order_acquire);
        if (ring->read_at == ring->published_seen)
            return NULL;
    }
    if (!*header_at(ring, ring->read_at))
        ring->read_at += left_before_end(ring, ring->read_at);
    size_t *header = header_at(ring, ring->read_at);
    ring->read_at += *header;
    return header + 1;
}

void ring_release(struct ring *ring)
{
    atomic_store_explicit(&ring->released, ring->read_at, memory_order_release);
}
