/* What the files on Sofia-SIP share. */
#pragma once

#define NTA_AGENT_MAGIC_T void
#define NTA_INCOMING_MAGIC_T void
#define NTA_OUTGOING_MAGIC_T void
#define NTA_LEG_MAGIC_T void

#include <sofia-sip/msg_addr.h>
#include <sofia-sip/msg_header.h>
#include <sofia-sip/nta.h>
#include <sofia-sip/nta_stateless.h>
#include <sofia-sip/sip_header.h>
#include <sofia-sip/sip_status.h>
#include <sofia-sip/sip_util.h>
#include <stdio.h>

#include "common/address.h"
#include "sig/media.h"

#define VECTOR_HEADER "P-Charging-Vector"

struct host_port {
    char text[ADDRESS_TEXT_MAX + 16];
};

/* Where a message came from, and so where that peer takes messages. */
struct sip_peer {
    struct address address;
    uint32_t port;
};

struct sip_peer sofia_peer(msg_t *message);
/* Both are false when the host is a name. */
bool sofia_parse_host(const char *text, struct address *address);
bool sofia_peer_of(const url_t *url, struct sip_peer *peer);
/*
 * Where to send a request for `url`. A name is left for `otherwise` to resolve: Sofia's resolver can spin for ever when
 * it has no route to a name server, and on the ISC interface every name leads back to the S-CSCF.
 */
struct sip_peer sofia_next_peer(const url_t *url, const struct sip_peer *otherwise);
/* With the transport that `url` names. */
const url_string_t *sofia_hop_to(su_home_t *home, const url_t *url, const struct sip_peer *peer);
/* Answers outside any transaction, and takes over the request. `allowed` may be NULL. */
void sofia_refuse(nta_agent_t *agent, msg_t *request, int status, const char *allowed);
uint64_t sofia_malformed(nta_agent_t *agent);
/* sighting.c */
void sofia_sight(const sip_t *sip, struct sighting *sighting);
void sofia_remove_header(msg_t *message, const char *name);
struct host_port sofia_host_port(const struct address *address, uint32_t port);
/* On UDP and TCP. One that is no endpoint leaves 2xx responses and their ACKs to the caller. Logs its failure. */
nta_agent_t *sofia_open_agent(const struct address *address, uint32_t port, bool is_endpoint, nta_message_f *callback,
                              void *context);
struct address sofia_source(msg_t *message);

static inline bool sofia_has_sdp(const sip_t *sip)
{
    return sip && sip->sip_payload && sip->sip_content_type &&
           span_equal_nocase(span_of(sip->sip_content_type->c_type), SPAN("application/sdp"));
}
