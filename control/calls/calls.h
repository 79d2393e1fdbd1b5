/* The application server: each call's way from lookup through announcement and credit to its record. */
#pragma once

#include "cdr/sink.h"
#include "common/pool.h"
#include "control/calls/credit.h"
#include "control/calls/portability.h"
#include "control/calls/record.h"
#include "control/camel/camel.h"
#include "control/store.h"
#include "sig/diameter/diameter.h"
#include "sig/sip/announcer.h"
#include "sig/sip/b2bua.h"
#include "sig/ss7/stack.h"

struct calls_options {
    const struct call_settings *settings;
    const struct control_settings *control;
    const struct number_plan *plan;
    const struct ss7_settings *ss7;
    const struct camel_settings *camel;
    struct loop *loop;
    struct sink *sink;
    struct letters *to_diameter;
    struct carriage_port carriage;
    const char *state_dir;
};

struct call_counters {
    uint64_t invited, answered, refused, overloaded, interrogations_saved, vectors_malformed;
};

/* What a call has pointed to, which a restart would lose. */
struct call_remains {
    char network[NETWORK_NAME_MAX + 1], partner[128], cause[32];
    struct buffer access, farewell;
};

/* Starts zeroed. */
struct calls {
    struct calls_options options;
    struct b2bua *b2bua;
    struct announcer *announcer;
    struct portability portability;
    struct map *map; /* NULL without SS7 */
    struct ro_port port;
    struct pool pool;
    struct buffer records;
    struct store store;
    struct letters changed; /* calls to store at the end of the turn */
    struct buffer scratch;
    struct call_remains remains;
    uint64_t alive_us;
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
    STAGE_CONFIRMING, /* the answer is held */
    STAGE_TALKING,
    STAGE_OVER,
};

/* What a call's stages tell whoever switches it. */
struct leg_orders {
    void (*forward)(struct call *call);
    void (*release_answer)(struct call *call);
    void (*refuse)(struct call *call, int sip_status);
};

struct call {
    struct calls *calls;
    uint8_t stage;
    bool has_npdi, holds_answer, may_divert, is_online, is_recorded, is_changed;
    /* It is freed when it is over and neither of these holds. */
    bool awaits_lookup, awaits_credit;
    const struct leg_orders *orders; /* NULL once it is over */
    struct sip_call *sip;            /* it has this or the next */
    struct camel_leg *camel;
    struct call_remains *remains;  /* only for a call from before a restart */
    char target[48], headers[320]; /* for the INVITE that goes on */
    uint32_t diversions;
    char history_index[40];
    struct map_query query;
    struct timer limit; /* for the ringing, and then for the call */
    struct ro_session credit;
    struct call_record record;
};

/* calls.c. Close it after a failure too. */
int calls_open(struct calls *calls, const struct calls_options *options);
void calls_close(struct calls *calls);
/* False when the message is for no call. Otherwise a request has its `answer` filled in. */
bool calls_take_diameter(struct calls *calls, struct diameter_message *message);
/* At the end of each turn, before any request goes out. */
int calls_flush(struct calls *calls);
/* For an inline that has just connected. */
void calls_announce_media(struct calls *calls);
/* Ends all calls. Their last reports are in when `pool.used` is 0. */
void calls_stop(struct calls *calls);
/* Appends the subscriber's calls in progress. */
void calls_describe(const struct calls *calls, const char *msisdn, json_t *list);
void calls_add_status(const struct calls *calls, json_t *status);

/* keeping.c. Opening settles the calls that the last run left. */
int keeping_open(struct calls *calls);
void keeping_close(struct calls *calls);
void keeping_note(struct call *call);
int keeping_commit(struct calls *calls);
void call_remains_free(struct call_remains *remains);

/* application.c */
extern const struct sip_events call_events;

/* call.c. A new call, or NULL and the status to refuse it with. */
struct call *call_admit(struct calls *calls, struct call_record *record, enum number_kind kind,
                        const struct leg_orders *orders, int *status);
/* After the announcement. */
void call_resume(void *owner, bool was_played);
void call_answer(void *owner);
/* Every way out comes through here. */
void call_finish(struct call *call, const char *cause);
void call_take_news(struct ro_session *credit, enum ro_news news);
/* With this status before the answer, and BYE after it. */
void call_cut(struct call *call, int status, const char *cause);
void call_write_record(struct call *call);
void call_free_if_done(struct call *call);
void call_enter(struct call *call, enum call_stage stage);
/* These three each lead to the next. */
void call_originate(struct call *call, enum number_kind kind);
void call_ask_for_credit(struct call *call);
void call_forward(struct call *call);

/* terminating.c. The last two are SIP events. */
void terminating_start(struct call *call);
void terminating_watch_ringing(struct call *call);
bool terminating_divert(void *owner, int status);
void terminating_locate_now(void *owner);
