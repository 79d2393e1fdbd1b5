/* TCAP (Q.773) dialogues: single questions, and conversations. It does no I/O and has no clock of its own. */
#pragma once

#include "common/hash_index.h"
#include "common/pool.h"
#include "common/timers.h"
#include "sig/ss7/unitdata.h"

#define TCAP_INVOKE 0xa1

enum tcap_ending {
    TCAP_RESULT,
    TCAP_ERROR,
    TCAP_OTHER_CONTEXT, /* refused, with the context that the peer would accept as `parameter` */
    TCAP_REJECTED,
    TCAP_ABORTED,
    TCAP_MALFORMED,
    TCAP_TIMED_OUT,
    TCAP_UNREACHABLE,
};

struct tcap_outcome {
    enum tcap_ending ending;
    int32_t error;
    struct span parameter; /* with its tag */
};

struct tcap_question {
    struct sccp_party party;
    struct span context; /* the content of an object identifier */
    uint8_t opcode;
    struct span argument;
};

/* Starts zeroed, apart from `done` for a question or `hears` for a conversation. */
struct tcap_dialogue {
    void (*done)(struct tcap_dialogue *dialogue, const struct tcap_outcome *outcome);
    /* For each message, also the one that ends or aborts it. */
    void (*hears)(struct tcap_dialogue *dialogue, struct span components);
    struct tcap *tcap;   /* NULL unless it is open */
    uint8_t context[16]; /* the peer's, until we have confirmed it */
    size_t context_len;
    struct timer timer;
    uint32_t id, slot;
    uint8_t opcode;
    bool is_unreachable;
    struct sccp_party party;
    uint8_t peer_id[4]; /* once the peer has continued it */
    size_t peer_id_len;
};

struct tcap {
    bool (*send)(const struct unitdata *message);
    struct timers *timers;
    uint64_t timeout_us;
    struct pool open; /* pointers to dialogues */
    struct hash_index index;
    uint32_t last_id;
    uint64_t malformed, unknown;
    /* Optional. A conversation for a peer that begins one, or NULL to refuse its context. */
    struct tcap_dialogue *(*accept)(void *context, struct span application_context);
    void *context;
};

void tcap_init(struct tcap *tcap, bool (*send)(const struct unitdata *message), struct timers *timers,
               uint64_t timeout_us, uint32_t capacity);
void tcap_free(struct tcap *tcap);
/* Calls `done` once, never before it returns. False when the question did not leave. */
bool tcap_begin(struct tcap *tcap, struct tcap_dialogue *dialogue, const struct tcap_question *question);
/* Begins a conversation. */
bool tcap_open(struct tcap *tcap, struct tcap_dialogue *dialogue, const struct sccp_party *party, struct span context,
               struct span components);
/* These two do nothing once it is over. */
void tcap_say(struct tcap_dialogue *dialogue, struct span components, bool ends);
void tcap_reject(struct tcap_dialogue *dialogue, struct ber_value component, bool is_mistyped);
/* Gives it up, with no callback. It need not be open. */
void tcap_abandon(struct tcap_dialogue *dialogue);
void tcap_receive(struct tcap *tcap, const struct unitdata *message);
