#include "classifiers/tls_hello.h"

#include <errno.h>

#define CLIENT_HELLO 1
#define EXTENSION_SERVER_NAME 0
#define VERSION_AND_RANDOM_LEN 34
#define RECORD_HEADER_LEN 5
#define HELLO_MAX (32 * KIB)

int tls_hello_name(struct span hello, struct span *name)
{
    struct reader outer = {hello, false};

    *name = SPAN_NONE;
    if (reader_byte(&outer) != CLIENT_HELLO)
        return hello.len ? 0 : -EAGAIN;
    struct reader body = {reader_vector(&outer, 3), false};
    reader_take(&body, VERSION_AND_RANDOM_LEN);
    reader_vector(&body, 1); /* session id */
    reader_vector(&body, 2); /* cipher suites */
    reader_vector(&body, 1); /* compression methods */

    for (struct reader extensions = {reader_vector(&body, 2), false}; extensions.rest.len;) {
        uint64_t type = reader_number(&extensions, 2);
        struct reader extension = {reader_vector(&extensions, 2), false};
        if (type != EXTENSION_SERVER_NAME || extensions.failed)
            continue;
        reader_take(&extension, 3); /* the list's length and the first name's type */
        struct span found = reader_vector(&extension, 2);
        if (!extension.failed)
            *name = found;
        return 0;
    }
    return outer.failed ? -EAGAIN : 0;
}

int tls_reader_feed(struct tls_reader *reader, struct heap *heap, struct span data, struct span *name)
{
    *name = SPAN_NONE;
    while (data.len) {
        if (reader->header_len < RECORD_HEADER_LEN) {
            if (!reader->header_len && data.data[0] != TLS_HANDSHAKE)
                return 0;
            /* The length is the header's last two bytes; the earlier ones shift out. */
            reader->record_left = (uint16_t)(reader->record_left << 8 | data.data[0]);
            reader->header_len++;
            data = span_after(data, 1);
            continue;
        }
        struct span piece = span_head(data, reader->record_left);
        data = span_after(data, piece.len);
        reader->record_left = (uint16_t)(reader->record_left - piece.len);
        if (!reader->record_left)
            reader->header_len = 0;
        if (!reader->hello.len && !tls_hello_name(piece, name))
            return 0;
        bool kept = gather_add(&reader->hello, heap, piece, HELLO_MAX);
        if (!kept || !data.len || !reader->header_len) {
            if (!tls_hello_name(gather_span(&reader->hello, heap), name) || !kept)
                return 0;
        }
    }
    return -EAGAIN;
}
