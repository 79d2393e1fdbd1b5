/*
 * A back-to-back agent with no policy of its own. Each side has its own Call-ID, Contact, Via and route set. Tags,
 * sequence numbers, other headers and bodies pass through, so forks, PRACK, UPDATE and session timers work end to end.
 */
#pragma once

#include "common/loop.h"
#include "common/memory.h"
#include "sig/media.h"
#include "sig/sip/settings.h"

/* The numbers are as they were written. All of it is valid only during the callback. */
struct sip_invitation {
    struct address source;
    bool is_terminating, is_emergency, has_npdi;
    struct span caller, callee, callee_context, served;
    struct span routing_number, routing_context;
    struct sighting sighting;
    uint32_t diversions;       /* so far, by Diversion or History-Info */
    struct span history_index; /* of the last History-Info entry */
};

struct sip_target {
    const char *number; /* with its + if it has one; empty to keep the Request-URI */
    bool has_npdi;
    const char *routing_number, *headers; /* may be empty */
    bool holds_answer;
};

enum sip_end {
    SIP_END_UNANSWERED,
    SIP_END_CALLER,
    SIP_END_CALLEE,
    SIP_END_LOST, /* the session timer ran out, or one side no longer knows the dialog */
};

struct sip_call;

struct sip_events {
    /* Must lead to sip_call_adopt() or sip_call_refuse() before it returns. */
    void (*invited)(void *context, struct sip_call *call, const struct sip_invitation *invitation);
    void (*announced)(void *owner, bool was_played);
    /* The callee has refused. True when the owner has forwarded the call again, so that the caller is not told. */
    bool (*failed)(void *owner, int status);
    /* The callee has answered, which the caller learns only from sip_call_release_answer(). */
    void (*answer_held)(void *owner);
    void (*answered)(void *owner);
    /* The call is gone. Not called for an end that the owner asks for. */
    void (*ended)(void *owner, enum sip_end cause);
    /* A later message that passes. It must not end the call. */
    void (*sighted)(void *owner, bool from_caller, const struct sighting *sighting);
    void *context;
};

struct sip_counters {
    uint64_t untrusted, malformed;
};

struct b2bua;

/* Call sip_start() first. */
int b2bua_open(const struct sip_settings *settings, struct loop *loop, const struct sip_events *events,
               uint32_t capacity, struct b2bua **opened);
/* The owners must have ended their calls. */
void b2bua_close(struct b2bua *b2bua);
struct sip_counters b2bua_counters(const struct b2bua *b2bua);

void sip_call_adopt(struct sip_call *call, void *owner);
/* False, with no callback, when the caller has offered no media. */
bool sip_call_announce(struct sip_call *call, const char *server, uint64_t limit_us);
/* It gives up any earlier target, and may call `ended` at once. */
void sip_call_forward(struct sip_call *call, const struct sip_target *target);
/* For an answered call: appends what b2bua_say_farewell() needs to end it, in this process or a later one. */
void sip_call_write_farewell(struct sip_call *call, struct buffer *out);
void b2bua_say_farewell(struct b2bua *b2bua, struct span farewell);
void sip_call_release_answer(struct sip_call *call);
/* Ends it at any stage: with this status before the answer, and with BYE both ways after it. */
void sip_call_refuse(struct sip_call *call, int status);
