/* Counts packets into records. One engine belongs to one thread; it does no I/O and has no clock of its own. */
#pragma once

#include "classifiers/dns.h"
#include "common/ring.h"
#include "dataplane/credit/table.h"
#include "dataplane/engine/counters.h"
#include "dataplane/engine/packet.h"
#include "dataplane/engine/settings.h"
#include "dataplane/engine/vault.h"

struct engine;

/* Sees each record with the facts that the rules were given. */
typedef void engine_witness_fn(void *context, const struct record *record, const struct facts *facts);

struct engine_options {
    const struct engine_settings *settings;
    uint64_t id_salt;            /* 0 makes the ids depend on the packets alone */
    bool is_live;                /* it may never pause, so tables that could grow start at their full size */
    struct credit_table *credit; /* NULL without credit control */
    struct vault *vault;         /* made for these settings; NULL for one in the engine's own memory */
    engine_witness_fn *witness;
    void *context;
};

/* Records go into `records`; the engine waits while that is full. */
struct engine *engine_create(const struct engine_options *options, struct ring *records);
void engine_free(struct engine *engine);

/* At most INTAKE_BURST packets, with clocks that do not step back. */
void engine_process(struct engine *engine, const struct packet *packets, size_t count);
/* Lets time pass with no packet. */
void engine_advance(struct engine *engine, uint64_t clock_us);
/* Writes every open record. */
void engine_finish(struct engine *engine, uint64_t clock_us, enum cause cause);
struct counters engine_counters(const struct engine *engine);

/* Any thread may read them. engine_advance() renews them. */
const struct shared_counters *engine_shared_counters(const struct engine *engine);
/* Follows what control says about bindings and media: the messages up to LINK_SYNCED. */
void engine_obey(struct engine *engine, const struct link_message *message);

/* Any thread may call these two. The engine takes up offered rules as its clock advances. */
void engine_offer_rules(struct engine *engine, const struct rules *rules);
const struct rules *engine_rules_in_use(const struct engine *engine);

/* What the kernel's bypass has forwarded for one address. */
struct bypassed {
    uint64_t id[2];
    struct address address;
    uint64_t bytes[2], packets[2];
    uint64_t start_us, end_us;
};

struct bypassed_list {
    struct bypassed *items;
    size_t count;
};

/* Any thread may call these two. The engine writes the records as its clock advances. An empty list is the last. */
void engine_offer_bypassed(struct engine *engine, const struct bypassed_list *list);
bool engine_has_taken_bypassed(const struct engine *engine);
struct vault *engine_vault(const struct engine *engine);

/* Whether engines may learn addresses from this packet, if its sender is a trusted resolver. */
static inline bool engine_may_learn_names_from(const struct packet *packet)
{
    return packet->transport == IPPROTO_UDP && packet->ports[0] == DNS_PORT && packet->side != UP;
}
