/* The server name in a TLS ClientHello. */
#pragma once

#include "classifiers/gather.h"

#define TLS_HANDSHAKE 22

/*
 * `hello` is the start of a handshake message. Returns 0 when it has an answer, which may be an empty name,
 * or -EAGAIN when the name could be in bytes yet to come.
 */
int tls_hello_name(struct span hello, struct span *name);

/* Follows TLS records, however they and their TCP segments divide the hello. Starts zeroed. */
struct tls_reader {
    struct gather hello;
    uint16_t record_left;
    uint8_t header_len;
};

/* Answers like tls_hello_name(). The name is valid until the reader is cleared or `data` goes away. */
int tls_reader_feed(struct tls_reader *reader, struct heap *heap, struct span data, struct span *name);
