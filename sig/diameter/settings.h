/* A Diameter node as the configuration describes it. It needs no stack, so that every command can check it. */
#pragma once

#include "common/address.h"
#include "common/config.h"

#define DIAMETER_PORT 3868
#define DIAMETER_TLS_PORT 5658

/* Who may connect to a server. */
struct diameter_client {
    const char *name; /* *.example stands for all names below it */
    struct prefix_list address;
};

/* Whom a client connects to. */
struct diameter_server {
    const char *name, *realm;
    struct address address;
    uint32_t port;
    bool tls, sctp;
};

struct diameter_tls {
    const char *certificate, *key, *ca;
    uint32_t port;
};

struct diameter_settings {
    const char *identity, *realm;
    struct address address; /* to listen on, or to announce */
    uint32_t port;          /* 0 to serve TLS only */
    uint64_t watchdog;
    struct diameter_tls tls;
    struct {
        struct diameter_client *items;
        size_t count;
    } clients;
    struct {
        struct diameter_server *items; /* in order of preference */
        size_t count;
    } servers;
};

void diameter_settings_init(struct diameter_settings *settings);
extern const struct config_field diameter_server_side_fields[];
extern const struct config_field diameter_client_side_fields[];
/* The realm that is configured, or else what follows the first dot of the name. */
const char *diameter_realm(const char *name, const char *realm);
