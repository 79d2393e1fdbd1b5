/* Answering an SDP offer with one audio stream that we send. */
#pragma once

#include "common/socket.h"
#include "sig/sip/prompt.h"
#include "sig/sip/sofia.h"

struct agreement {
    struct voice_format format;
    uint8_t payload_type;
    struct socket_address destination;
};

/* NULL when it has no stream that we can serve from `own`. */
char *offer_answer(su_home_t *home, const sip_payload_t *offer, const struct address *own, uint32_t port,
                   struct agreement *agreement);
