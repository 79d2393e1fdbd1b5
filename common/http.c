#include "common/http.h"

#include <errno.h>
#include <microhttpd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"
#include "common/number.h"
#include "common/socket.h"

#define CONNECTIONS_MAX 128u
#define IDLE_S 30u
#define PEM_MAX MIB
#define CONTENT_POLICY "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

struct http_server {
    const struct http_settings *settings;
    struct MHD_Daemon *daemon;
    http_handler_fn *handle;
    void *context;
    struct buffer certificate, key;
};

const struct config_field http_tls_fields[] = {
    {CONFIG_FIELD(struct http_tls, certificate, config_path), .required = true},
    {CONFIG_FIELD(struct http_tls, key, config_path), .required = true},
    {0},
};

const char *http_header(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name);
}

const char *http_parameter(const struct http_request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_GET_ARGUMENT_KIND, name);
}

void http_send_json(struct http_response *response, unsigned status, json_t *value)
{
    response->status = status;
    response->type = "application/json";
    response->body.len = 0;
    json_append(value, &response->body);
    buffer_append(&response->body, SPAN("\n"));
    json_decref(value);
}

void http_send_error(struct http_response *response, unsigned status, const char *format, ...)
{
    char message[512];
    va_list args;

    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    http_send_json(response, status, json_pack("{s:o}", "error", json_text(span_of(message))));
}

static enum MHD_Result is_welcome(void *context, const struct sockaddr *from, socklen_t len UNUSED)
{
    const struct prefix_list *clients = &((struct http_server *)context)->settings->clients;
    struct address client = socket_host(from);

    return (clients->count ? prefix_list_contains(clients, &client) : address_is_loopback(&client)) ? MHD_YES : MHD_NO;
}

static enum MHD_Result send_response(struct MHD_Connection *connection, struct http_response *response)
{
    struct MHD_Response *out =
        MHD_create_response_from_buffer(response->body.len, response->body.data, MHD_RESPMEM_MUST_COPY);

    MHD_add_response_header(out, "Content-Type", response->type);
    MHD_add_response_header(out, "Content-Security-Policy", CONTENT_POLICY);
    MHD_add_response_header(out, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(out, "Cache-Control", "no-store");
    if (response->status == MHD_HTTP_UNAUTHORIZED)
        MHD_add_response_header(out, "WWW-Authenticate", "Bearer");
    enum MHD_Result result = MHD_queue_response(connection, response->status, out);
    MHD_destroy_response(out);
    buffer_free(&response->body);
    return result;
}

/* The library calls it for the head, for each piece of the body, and at the end. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version UNUSED, const char *piece, size_t *piece_len,
                                  void **state)
{
    struct http_server *server = context;
    struct http_request request = {strcmp(method, "HEAD") != 0 ? method : "GET", path, .connection = connection};
    struct http_response response = {0};
    struct buffer *body = *state;

    if (!body) {
        const char *stated = http_header(&request, "Content-Length");

        *state = memory_alloc(sizeof *body);
        if (!stated || !number_parse(span_of(stated), HTTP_BODY_MAX, &(uint64_t){0}))
            return MHD_YES;
        http_send_error(&response, MHD_HTTP_CONTENT_TOO_LARGE, "send a body of at most %zu bytes", HTTP_BODY_MAX);
        return send_response(connection, &response);
    }
    if (*piece_len) {
        buffer_append(body, (struct span){(const uint8_t *)piece, *piece_len});
        *piece_len = 0;
        return body->len <= HTTP_BODY_MAX ? MHD_YES : MHD_NO;
    }
    request.client = socket_host(MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr);
    request.body = buffer_span(body);
    server->handle(server->context, &request, &response);
    return send_response(connection, &response);
}

static void on_completed(void *context UNUSED, struct MHD_Connection *connection UNUSED, void **state,
                         enum MHD_RequestTerminationCode how UNUSED)
{
    if (*state)
        buffer_free(*state);
    free(*state);
}

static int read_pem(const char *path, struct buffer *text)
{
    int error = file_read_all(path, PEM_MAX, text);

    buffer_append(text, (struct span){(const uint8_t *)"", 1});
    return error;
}

static int start(struct http_server *server, const char *what)
{
    const struct http_tls *tls = &server->settings->tls;

    if (tls->key && (read_pem(tls->certificate, &server->certificate) < 0 || read_pem(tls->key, &server->key) < 0))
        return -EINVAL;
    int fd = socket_listen_tcp(&server->settings->address, server->settings->port, what);
    if (fd < 0)
        return fd;
    server->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | (tls->key ? MHD_USE_TLS : 0), 0, is_welcome, server, on_request, server,
        MHD_OPTION_LISTEN_SOCKET, fd, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, MHD_OPTION_CONNECTION_TIMEOUT,
        IDLE_S, MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL, tls->key ? MHD_OPTION_HTTPS_MEM_KEY : MHD_OPTION_END,
        server->key.data, MHD_OPTION_HTTPS_MEM_CERT, server->certificate.data, MHD_OPTION_HTTPS_PRIORITIES,
        "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1", MHD_OPTION_END);
    return server->daemon
               ? 0
               : log_fail(-EINVAL, "cannot serve %s; %s", what,
                          tls->key ? "give a certificate and its key, both in PEM" : "raise the limit on open files");
}

int http_open(const struct http_settings *settings, const char *what, http_handler_fn *handle, void *context,
              struct http_server **opened)
{
    struct http_server *server = memory_alloc(sizeof *server);

    *server = (struct http_server){settings, .handle = handle, .context = context};
    int error = start(server, what);
    if (error)
        http_close(server);
    else
        *opened = server;
    return error;
}

void http_close(struct http_server *server)
{
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    buffer_free(&server->certificate);
    buffer_free(&server->key);
    free(server);
}

void http_turn(struct http_server *server, int longest_ms)
{
    MHD_run_wait(server->daemon, longest_ms);
}
