/* Where the SIP agents listen, and whom they serve. */
#pragma once

#include "common/address.h"
#include "common/config.h"

struct sip_settings {
    struct address address;
    uint32_t port;
    struct prefix_list trusted;
    const char *next_hop; /* a SIP URI, for an INVITE with no Route left */
};

struct announcement_settings {
    const char *prompt; /* a sound file for our own server */
    uint32_t port;
    const char *server; /* the SIP URI of another */
    uint64_t limit;
};

struct sip_proxy_settings {
    struct address address;
    uint32_t port;
    struct prefix_list terminals, trusted;
    const char *next_hop; /* a SIP URI */
    uint32_t max;
    uint64_t max_silence; /* after which a call is forgotten */
};

config_read_fn sip_read_uri;         /* const char * */
config_read_fn sip_read_own_address; /* struct address */
