/*
 * Events about the subscribers whom somebody follows. Each `tollgate trace` listens at DIR/run/trace-MSISDN-PID, and
 * the daemons connect to it and send lines of JSON. Any thread may call these.
 */
#pragma once

#include "common/bearer.h"
#include "common/span.h"

#define TRACE_PREFIX "trace-"

/* The lanes of the ladder, from the left. */
#define TRACE_PARTIES(X) X(gateway) X(inline) X(sip) X(control) X(ss7) X(enum) X(ocs) X(ledger)

enum party {
#define X(name) PARTY_##name,
    TRACE_PARTIES(X)
#undef X
    PARTY_COUNT
};

/* It ends with NULL. */
extern const char *const party_names[];

struct traced {
    char msisdn[IDENTITY_DIGITS_MAX + 1]; /* empty for nobody */
};

/* Connects to the listeners that are new. */
void trace_look(const char *state_dir, const char *role);
bool trace_is_on(void);
bool trace_wants(const char *msisdn);
/* Does nothing unless that subscriber is followed. A listener that cannot keep up is dropped. */
void trace(const char *msisdn, enum party from, enum party to, const char *format, ...) PRINTF_LIKE(4);

/* A followed subscriber whose number stands in the text. */
struct traced trace_find(struct span text);
/* For messages that name only their session. The latest few hundred are remembered. */
void trace_remember(struct span session, const char *msisdn);
struct traced trace_recall(struct span session);
