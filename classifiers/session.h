/* A flow as a module sees it, and what a module may ask of the engine that counts it. */
#pragma once

#include "classifiers/app.h"
#include "classifiers/label.h"
#include "common/memo.h"

enum toward {
    TO_SERVER,
    TO_CLIENT,
};

struct endpoint {
    const struct address *address;
    uint16_t port;
};

/* What the modules of one worker share. */
struct classifier {
    struct heap names;   /* the text of labels */
    struct heap buffers; /* everything else; a flood that fills it leaves names alone */
    struct memo memo;
    struct app_detector *apps;
    struct quic_keys *quic;
    struct streams *streams;
    const struct port_map *ports;
};

/* Valid for one call. */
struct session {
    struct classifier *classifier;
    struct inspection *inspection;
    void *state;
    struct endpoint client, server;
    uint64_t clock_us;
    uint8_t transport;
    bool midstream; /* the flow's SYN was not seen */
    bool finished;  /* a module sets this when it needs nothing more from the flow */
};

/*
 * The engine defines the functions below. Transactions are numbered from 0, modulo 65536. Number 0 exists from the
 * flow's first packet, so whatever came before the first request belongs to it.
 */

/* Adds a transaction after the newest and returns its number. If too many are open, the oldest is retired. */
uint16_t session_begin(struct session *session);
/* NULL once the transaction's record is written. */
struct label *session_label(struct session *session, uint16_t transaction);
/* From `from`, a position in the data being fed, bytes in this direction count toward `transaction`. */
void session_route(struct session *session, enum toward toward, uint16_t transaction, const uint8_t *from);
/* Writes the records of the transactions before this one. */
void session_retire_before(struct session *session, uint16_t transaction);
/* The label is complete: the rules may choose the service. */
void session_settle(struct session *session, uint16_t transaction);
/* The datagram being fed was seen before. */
void session_mark_repeat(struct session *session);
/* Adds playing time to the transaction that the packet being fed counts toward. */
void session_count_seconds(struct session *session, enum toward toward, uint64_t seconds);
/* Counts an accepted message, unless this subscriber has recently had one with the same fingerprint. */
void session_count_message(struct session *session, uint16_t transaction, uint64_t fingerprint);
/* The side taken for the client has turned out to be the server. */
void session_reverse(struct session *session);

/* Names the application from the label's host, then settles. */
void session_conclude(struct session *session, uint16_t transaction, enum app_carrier carrier);
void session_flag(struct session *session, uint16_t transaction, enum flag flag);
/* Names the flow's first transaction after a server name, which may be empty, and finishes. */
void session_finish_with_host(struct session *session, struct span host, enum app_carrier carrier);
