/* The Gy client: one credit session for each prepaid bearer. It does no I/O and has no clock of its own. */
#pragma once

#include "common/json.h"
#include "common/mailbox.h"
#include "control/settings.h"
#include "sig/link/link.h"

/* The world around it. Nothing that is sent may leave before what is stored is durable. */
struct gy_port {
    void (*to_ocs)(void *context, size_t server, const struct credit_request *request);
    void (*to_inline)(void *context, const struct link_message *message);
    void (*store)(void *context, uint64_t id, struct span state); /* empty to remove it */
    bool (*server_is_open)(void *context, size_t server);
    void *context;
};

struct gy_counters {
    uint64_t requests, failures, refusals, unreported;
};

struct gy {
    const struct control_settings *settings;
    struct timers *timers;
    struct gy_port port;
    struct pool sessions;
    struct hash_index index;
    struct letters touched;
    struct buffer scratch;
    bool has_inline;
    struct gy_counters counters;
};

void gy_init(struct gy *gy, const struct control_settings *settings, struct timers *timers, const struct gy_port *port,
             uint32_t capacity);
void gy_free(struct gy *gy);
/* Takes up a session that was stored. */
int gy_load(struct gy *gy, struct span state);

/* Starts the session `binding->credit`, or tells it that its bearer has changed. False when there is no room. */
bool gy_bind(struct gy *gy, const struct binding *binding);
/* Its bearer has ended. */
void gy_end(struct gy *gy, uint64_t id);

/* `is_new_table` says that inline's totals start again from 0. It sends each session's grants. */
void gy_attach_inline(struct gy *gy, bool is_new_table);
void gy_detach_inline(struct gy *gy);
void gy_take_message(struct gy *gy, const struct link_message *message);

/* `about` has the session id and number of the request, and the name of the server that answers. */
void gy_take_answer(struct gy *gy, size_t server, const struct credit_request *about,
                    const struct credit_answer *answer);
/* These return the result code for the server. */
uint32_t gy_reauthorize(struct gy *gy, const char *session_id);
uint32_t gy_abort(struct gy *gy, const char *session_id);

/* Empty when there is no such session. */
const char *gy_msisdn(const struct gy *gy, uint64_t id);
/* Appends its quotas, as of inline's latest reports. */
void gy_describe(const struct gy *gy, uint64_t id, json_t *list);

/* After any of the above, or a timer: sends what is now due and stores what has changed. */
void gy_flush(struct gy *gy);
