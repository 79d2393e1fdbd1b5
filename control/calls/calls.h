/* The application server: each call's way from lookup through announcement and credit to its record. */
#pragma once

#include "cdr/sink.h"
#include "common/pool.h"
#include "control/calls/credit.h"
#include "control/calls/portability.h"
#include "control/calls/record.h"
#include "sig/diameter/diameter.h"
#include "sig/sip/announcer.h"
#include "sig/sip/b2bua.h"

struct calls_options {
    const struct call_settings *settings;
    const struct control_settings *control;
    const struct number_plan *plan;
    struct loop *loop;
    struct sink *sink;
    struct letters *to_diameter;
};

struct call_counters {
    uint64_t invited, answered, refused, overloaded;
};

/* Starts zeroed. */
struct calls {
    struct calls_options options;
    struct b2bua *b2bua;
    struct announcer *announcer;
    struct portability portability;
    struct ro_port port;
    struct pool pool;
    struct buffer records;
    size_t waiting; /* for a lookup or for credit */
    bool is_stopping;
    struct call_counters counters;
};

enum call_stage {
    STAGE_FREE,
    STAGE_LOOKING_UP,
    STAGE_ANNOUNCING,
    STAGE_ASKING,
    STAGE_RINGING,
    STAGE_TALKING,
    STAGE_OVER,
};

struct call {
    struct calls *calls;
    uint8_t stage;
    bool has_npdi, keeps_uri, is_online, is_recorded;
    /* It is freed when it is over and neither of these holds. */
    bool awaits_lookup, awaits_credit;
    struct sip_call *sip; /* NULL once it is over */
    struct timer limit;
    struct ro_session credit;
    struct call_record record;
};

/* calls.c. Close it after a failure too. */
int calls_open(struct calls *calls, const struct calls_options *options);
void calls_close(struct calls *calls);
/* False when the message is for no call. Otherwise a request has its `answer` filled in. */
bool calls_take_diameter(struct calls *calls, struct diameter_message *message);
/* At the end of each turn. */
void calls_flush(struct calls *calls);
/* Ends all calls. Their last reports are in when `pool.used` is 0. */
void calls_stop(struct calls *calls);
void calls_add_status(const struct calls *calls, json_t *status);

/* call.c */
extern const struct sip_events call_events;
void call_take_news(struct ro_session *credit, enum ro_news news);
/* With this status before the answer, and BYE after it. */
void call_cut(struct call *call, int status, const char *cause);
void call_write_record(struct call *call);
