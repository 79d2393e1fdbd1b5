#include "classifiers/app.h"

#include <errno.h>
#include <ndpi_api.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/text.h"
#include "common/url.h"

#define PACKET_MAX 9216
#define PACKET_PADDING 256
#define NAME_LEN_MAX 40

struct app_detector {
    struct ndpi_detection_module_struct *ndpi;
    /* nDPI gets a padded copy: a dissector that reads a little too far then finds zeros, not another packet. */
    uint8_t packet[PACKET_MAX + PACKET_PADDING];
};

static struct {
    bool filled;
    char apps[NDPI_MAX_SUPPORTED_PROTOCOLS][NAME_LEN_MAX];
    char categories[NDPI_PROTOCOL_NUM_CATEGORIES][NAME_LEN_MAX];
    uint8_t category_of[NDPI_MAX_SUPPORTED_PROTOCOLS];
    struct app_detector *spare; /* made to read the names, and kept because making one takes time */
} catalog;

static void fill_catalog(struct ndpi_detection_module_struct *ndpi)
{
    for (uint16_t id = 1; id < (uint16_t)NDPI_MAX_SUPPORTED_PROTOCOLS; id++) {
        span_to_string(span_of(ndpi_get_proto_name(ndpi, id)), catalog.apps[id], NAME_LEN_MAX);
        catalog.category_of[id] = (uint8_t)ndpi_get_proto_category(ndpi, (ndpi_protocol){.app_protocol = id});
    }
    for (unsigned id = 1; id < NDPI_PROTOCOL_NUM_CATEGORIES; id++)
        span_to_string(span_of(ndpi_category_get_name(ndpi, id)), catalog.categories[id], NAME_LEN_MAX);
    catalog.filled = true;
}

struct app_detector *app_detector_create(void)
{
    struct app_detector *detector = catalog.spare;
    NDPI_PROTOCOL_BITMASK all;

    catalog.spare = NULL;
    if (detector)
        return detector;
    detector = memory_alloc(sizeof *detector);
    detector->ndpi = ndpi_init_detection_module(ndpi_no_prefs);
    if (!detector->ndpi) {
        log_error("nDPI cannot start: out of memory; free some, or use fewer workers");
        _Exit(1);
    }
    memset(&all, 0xff, sizeof all);
    ndpi_set_protocol_detection_bitmask2(detector->ndpi, &all);
    ndpi_finalize_initialization(detector->ndpi);
    if (!catalog.filled)
        fill_catalog(detector->ndpi);
    return detector;
}

void app_detector_free(struct app_detector *detector)
{
    if (!catalog.spare) {
        catalog.spare = detector;
        return;
    }
    ndpi_exit_detection_module(detector->ndpi);
    free(detector);
}

static void need_catalog(void)
{
    if (!catalog.filled)
        catalog.spare = app_detector_create();
}

const char *app_name(uint16_t id)
{
    need_catalog();
    return id < COUNT_OF(catalog.apps) && catalog.apps[id][0] ? catalog.apps[id] : NULL;
}

const char *app_category_name(uint8_t category)
{
    need_catalog();
    return category < COUNT_OF(catalog.categories) && catalog.categories[category][0] ? catalog.categories[category]
                                                                                      : NULL;
}

static int find_name(char (*names)[NAME_LEN_MAX], size_t count, const char *name, const char **closest)
{
    struct suggestion suggestion = {.word = name};

    need_catalog();
    for (size_t i = 1; i < count; i++) {
        if (!names[i][0])
            continue;
        if (!strcasecmp(names[i], name))
            return (int)i;
        text_suggest(&suggestion, names[i]);
    }
    *closest = suggestion.best;
    return -ENOENT;
}

int app_find(const char *name, const char **suggestion)
{
    return find_name(catalog.apps, COUNT_OF(catalog.apps), name, suggestion);
}

int app_find_category(const char *name, const char **suggestion)
{
    return find_name(catalog.categories, COUNT_OF(catalog.categories), name, suggestion);
}

size_t app_flow_size(void)
{
    return ndpi_detection_get_sizeof_ndpi_flow_struct();
}

static struct app app_with(uint16_t id, ndpi_protocol_category_t category)
{
    if (id >= NDPI_MAX_SUPPORTED_PROTOCOLS)
        return (struct app){0};
    return (struct app){id, category ? (uint8_t)category : catalog.category_of[id]};
}

static struct app app_from(ndpi_protocol protocol)
{
    return app_with(protocol.app_protocol ? protocol.app_protocol : protocol.master_protocol, protocol.category);
}

static bool is_over(ndpi_protocol protocol, uint16_t id)
{
    return protocol.master_protocol == id || protocol.app_protocol == id;
}

static struct app_verdict verdict_from(ndpi_protocol protocol, const struct ndpi_flow_struct *flow, bool final)
{
    struct app_verdict verdict = {.app = app_from(protocol), .final = final};

    /* For DNS and others the same field holds a name that is not the server's. */
    if (is_over(protocol, NDPI_PROTOCOL_QUIC) || is_over(protocol, NDPI_PROTOCOL_DTLS) ||
        is_over(protocol, NDPI_PROTOCOL_TLS))
        verdict.host = span_of(flow->host_server_name);
    return verdict;
}

struct app_verdict app_inspect(struct app_detector *detector, void *flow, struct span ip_packet, uint64_t clock_us)
{
    ip_packet = span_head(ip_packet, PACKET_MAX);
    memset(span_put(detector->packet, ip_packet), 0, PACKET_PADDING);
    /* nDPI passes over a packet that is shorter than it claims, as a snap length or offload leaves it. */
    if (detector->packet[0] >> 4 == 4)
        store_be16(detector->packet + 2, ip_packet.len);
    else
        store_be16(detector->packet + 4, ip_packet.len - 40);

    ndpi_protocol protocol = ndpi_detection_process_packet(detector->ndpi, flow, detector->packet,
                                                           (uint16_t)ip_packet.len, clock_us / MILLISECOND_US);
    return verdict_from(protocol, flow, protocol.app_protocol != NDPI_PROTOCOL_UNKNOWN);
}

struct app_verdict app_give_up(struct app_detector *detector, void *flow)
{
    uint8_t guessed;
    return verdict_from(ndpi_detection_giveup(detector->ndpi, flow, 1, &guessed), flow, true);
}

void app_flow_release(void *flow)
{
    ndpi_free_flow_data(flow);
}

static uint32_t v4_of(const struct address *address)
{
    return address_is_v4(address) ? load_be32(address->bytes + ADDRESS_V4_OFFSET) : 0;
}

struct app app_of_host(struct app_detector *detector, struct span host, const struct address *server,
                       enum app_carrier carrier)
{
    static const uint16_t carrier_ids[] = {
        [CARRIER_HTTP] = NDPI_PROTOCOL_HTTP,
        [CARRIER_HTTP_PROXY] = NDPI_PROTOCOL_HTTP_PROXY,
        [CARRIER_HTTP_CONNECT] = NDPI_PROTOCOL_HTTP_CONNECT,
        [CARRIER_WEBSOCKET] = NDPI_PROTOCOL_WEBSOCKET,
        [CARRIER_TLS] = NDPI_PROTOCOL_TLS,
        [CARRIER_QUIC] = NDPI_PROTOCOL_QUIC,
        [CARRIER_RTSP] = NDPI_PROTOCOL_RTSP,
        [CARRIER_DNS] = NDPI_PROTOCOL_DNS,
    };
    ndpi_protocol_match_result match = {0};
    char name[HOST_MAX + 1];
    uint16_t id = NDPI_PROTOCOL_UNKNOWN;

    span_to_string(host, name, sizeof name);
    if (name[0] && ndpi_match_string_subprotocol(detector->ndpi, name, (u_int)strlen(name), &match) > 0)
        return app_with((uint16_t)match.protocol_id, match.protocol_category);
    if (address_is_v4(server))
        id = ndpi_network_ptree_match(detector->ndpi, &(struct in_addr){htonl(v4_of(server))});
    return app_with(id ? id : carrier_ids[carrier], 0);
}

struct app app_of_question(struct app_detector *detector, struct span name, const struct address *server)
{
    ndpi_protocol_category_t category;
    char text[HOST_MAX + 1];

    /* It has further rules for a name with a category of its own, such as a connectivity check. */
    span_to_string(name, text, sizeof text);
    if (!ndpi_match_custom_category(detector->ndpi, text, (u_int)name.len, &category))
        return (struct app){0};
    return app_of_host(detector, name, server, CARRIER_DNS);
}

struct app app_of_endpoints(struct app_detector *detector, uint8_t transport, const struct address *client,
                            uint16_t client_port, const struct address *server, uint16_t server_port)
{
    return app_from(ndpi_guess_undetected_protocol(detector->ndpi, NULL, transport, v4_of(client), client_port,
                                                   v4_of(server), server_port));
}
