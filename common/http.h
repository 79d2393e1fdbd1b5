/* A small HTTP server, on libmicrohttpd. One thread drives it. */
#pragma once

#include "common/address.h"
#include "common/config.h"
#include "common/json.h"

#define HTTP_BODY_MAX (16 * KIB)

struct http_tls {
    const char *certificate, *key; /* both NULL for plain HTTP */
};

struct http_settings {
    struct address address;
    uint32_t port;
    struct prefix_list clients; /* loopback when it is empty */
    struct http_tls tls;
};

extern const struct config_field http_tls_fields[];

struct http_request {
    const char *method, *path; /* HEAD comes as GET */
    struct address client;
    struct span body;
    struct MHD_Connection *connection;
};

struct http_response {
    unsigned status;
    const char *type;
    struct buffer body;
};

typedef void http_handler_fn(void *context, const struct http_request *request, struct http_response *response);

struct http_server;

/* `what` names it in errors. */
int http_open(const struct http_settings *settings, const char *what, http_handler_fn *handle, void *context,
              struct http_server **server);
void http_close(struct http_server *server);
/* Waits up to so long for requests, and answers those that have come. */
void http_turn(struct http_server *server, int longest_ms);

/* These two are NULL when it is absent. */
const char *http_header(const struct http_request *request, const char *name);
const char *http_parameter(const struct http_request *request, const char *name);

/* It releases the value. */
void http_send_json(struct http_response *response, unsigned status, json_t *value);
/* As {"error": message}. */
void http_send_error(struct http_response *response, unsigned status, const char *format, ...) PRINTF_LIKE(3);
