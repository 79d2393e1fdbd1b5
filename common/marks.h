/* What classification can note about a transaction, beyond its names. */
#pragma once

#define FLAGS(X)                                                \
    X(GAP, "gap")                                               \
    X(MIDSTREAM, "midstream")                                   \
    X(MALFORMED, "malformed")                                   \
    X(URL_TRUNCATED, "url_truncated")                           \
    X(INCOMPLETE_DATAGRAM, "incomplete_datagram")               \
    X(BAD_LENGTH, "bad_length")                                 \
    X(DEGRADED, "degraded")                                     \
    X(PIN_MISMATCH, "pin_mismatch")                             \
    X(REPEATED_MESSAGE, "repeated_message")                     \
    /* From here on they are in records only, not in labels. */ \
    X(CALL_MEDIA, "call_media")                                 \
    X(LIMITED, "limited")                                       \
    X(BYPASS, "bypass")

enum flag_bit {
#define X(id, name) FLAG_BIT_##id,
    FLAGS(X)
#undef X
    FLAG_BIT_COUNT
};

enum flag {
#define X(id, name) FLAG_##id = 1 << FLAG_BIT_##id,
    FLAGS(X)
#undef X
};

enum mms_kind {
    MMS_NONE,
    MMS_SEND,
    MMS_RETRIEVE,
    MMS_OTHER,
};
