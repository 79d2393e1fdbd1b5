/* Application names from nDPI. app.c is the only file that knows its API. */
#pragma once

#include "common/address.h"

#define APP_UNKNOWN 0

/* What a flow is called when neither its host nor its address says more. */
enum app_carrier {
    CARRIER_NONE,
    CARRIER_HTTP,
    CARRIER_HTTP_PROXY,
    CARRIER_HTTP_CONNECT,
    CARRIER_WEBSOCKET,
    CARRIER_TLS,
    CARRIER_QUIC,
    CARRIER_RTSP,
    CARRIER_DNS,
};

struct app {
    uint16_t id;
    uint8_t category;
};

struct app_verdict {
    struct app app;
    bool final;
    struct span host; /* a TLS, DTLS or QUIC server name; valid until the flow is released */
};

/* One for each worker, all created by one thread. */
struct app_detector *app_detector_create(void);
void app_detector_free(struct app_detector *detector);

/* These five work before any detector exists. Names live as long as the process. */
const char *app_name(uint16_t id);
const char *app_category_name(uint8_t category);

/* Ignoring case. On failure `*suggestion` is a close name, or NULL. */
int app_find(const char *name, const char **suggestion);
int app_find_category(const char *name, const char **suggestion);
/* A flow's state is this many zeroed bytes. */
size_t app_flow_size(void);

struct app_verdict app_inspect(struct app_detector *detector, void *flow, struct span ip_packet, uint64_t clock_us);
struct app_verdict app_give_up(struct app_detector *detector, void *flow);
void app_flow_release(void *flow);

/* For a flow whose protocol a module has already read. `host` is in lower case and may be empty. */
struct app app_of_host(struct app_detector *detector, struct span host, const struct address *server,
                       enum app_carrier carrier);
/* For a DNS query. Unknown when nDPI has to see the packet itself. */
struct app app_of_question(struct app_detector *detector, struct span name, const struct address *server);
/* For a flow that showed no payload. */
struct app app_of_endpoints(struct app_detector *detector, uint8_t transport, const struct address *client,
                            uint16_t client_port, const struct address *server, uint16_t server_port);
