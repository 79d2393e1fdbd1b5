/*
 * Joins IP fragments, in any order, into one packet that stands for all their bytes and packets. A datagram that
 * does not complete comes out too, flagged, when its time is up or its memory is needed.
 */
#pragma once

#include "common/clock.h"
#include "common/hash_index.h"
#include "common/pool.h"
#include "dataplane/engine/decode.h"

#define DEFRAG_TIMEOUT_US (5 * SECOND_US)

#define DEFRAG_SHARES 4096

/* A keyed hash of the subscriber's address, or of their /64. */
static inline size_t defrag_share(const struct packet *packet)
{
    const struct address *address = &packet->addresses[packet->side == DOWN];

    return hash_add(hash_secret(), address->words[address_is_v4(address)]) % DEFRAG_SHARES;
}

/* The packet and its bytes are valid during the call. It must not call back into the same defrag. */
typedef void defrag_output_fn(void *context, struct packet *datagram);

struct defrag {
    struct pool datagrams;
    struct pool pieces;
    struct hash_index index;
    uint32_t oldest, newest;
    uint64_t due_us; /* of the oldest datagram, or UINT64_MAX */
    uint8_t *joined;
    uint16_t held[DEFRAG_SHARES]; /* fragments, by defrag_share() */
    defrag_output_fn *output;
    void *context;
};

void defrag_init(struct defrag *defrag, defrag_output_fn *output, void *context);
void defrag_free(struct defrag *defrag);
void defrag_add(struct defrag *defrag, const struct packet *packet, const struct fragment *fragment);
/* Gives up on what was due by `until_us`. Each packet that this puts out is stamped `now_us`. */
void defrag_expire(struct defrag *defrag, uint64_t until_us, uint64_t now_us);
