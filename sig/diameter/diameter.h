/* The process's one freeDiameter node. Its threads exchange whole messages with the application's through mailboxes. */
#pragma once

#include "common/json.h"
#include "common/mailbox.h"
#include "sig/credit.h"
#include "sig/diameter/settings.h"

enum diameter_kind {
    DIAMETER_CREDIT_REQUEST,
    DIAMETER_CREDIT_ANSWER,
    DIAMETER_REAUTH,
    DIAMETER_ABORT,
};

/*
 * A request that came in has a `handle`: fill in `answer` and send the same message back. An answer that came in has
 * the session id and number of its request in `request`, and the server's name. Free what is not sent with free().
 */
struct diameter_message {
    uint8_t kind;
    size_t server; /* among the configured ones */
    struct msg *handle;
    struct credit_request request;
    struct credit_answer answer;
};

/* A server if the settings have clients, else a client. Received messages are posted to `inbox`. */
int diameter_start(const struct diameter_settings *settings, struct mailbox *inbox);
/* Sends what is queued and says goodbye to the peers. */
void diameter_stop(void);
/* Whether freeDiameter has stopped by itself, as it does on errors that it cannot handle. */
bool diameter_has_failed(void);

/* Takes over the message, and never blocks. */
void diameter_send(struct diameter_message *message);
bool diameter_server_is_open(size_t server);
/* A list of {name, state}. */
json_t *diameter_peers(void);
