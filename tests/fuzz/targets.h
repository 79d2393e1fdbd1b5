/* One function for each parser of ours. It takes any bytes, and aborts when a promise about the result is broken. */
#pragma once

#include <stdio.h>
#include <stdlib.h>

#include "common/span.h"

/* clang-format off */
#define FUZZ_TARGETS(X) \
    X(capture) X(packets) X(http) X(tls) X(quic) X(wsp) X(mms) X(rtsp) X(dns) X(radius) X(cops) X(vector) X(tcap) \
    X(link) X(spool) X(records)
/* clang-format on */

#define X(name) void fuzz_##name(struct span input);
FUZZ_TARGETS(X)
#undef X

static inline void fuzz_require(bool condition, const char *text)
{
    if (condition)
        return;
    printf("false: %s\n", text);
    fflush(stdout);
    abort();
}

#define REQUIRE(condition) fuzz_require(condition, #condition)
