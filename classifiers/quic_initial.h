/* Opens a client's QUIC Initial packets, whose keys anyone can derive (RFC 9001 section 5, RFC 9369 section 3). */
#pragma once

#include "common/span.h"

#define QUIC_ID_MAX 20

struct quic_packet {
    const struct quic_version *version;
    struct span whole;
    struct span destination_id;
    size_t number_at;
    bool is_initial;
};

/* Cipher and hash contexts, which one worker reuses. */
struct quic_keys *quic_keys_create(void);
void quic_keys_free(struct quic_keys *keys);

uint64_t quic_varint(struct reader *reader);
/* Takes the next long-header packet of a known version off a datagram. */
bool quic_next_packet(struct span *datagram, struct quic_packet *packet);
/* Decrypts with the keys that come from `first_id`. The frames are valid until the next call; empty on failure. */
struct span quic_open_initial(struct quic_keys *keys, const struct quic_packet *packet, struct span first_id);
