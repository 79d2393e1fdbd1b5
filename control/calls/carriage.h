/* Which bearers carried the served party's media, and when. It does no I/O and has no clock of its own. */
#pragma once

#include <jansson.h>

#include "sig/credit.h"
#include "sig/link/link.h"
#include "sig/vector.h"

/* Past these, a call's further changes of media are not followed. */
#define MEDIA_STRETCHES_MAX 32

struct carriage_port {
    const uint32_t *kbps_max; /* by enum media_kind */
    const struct subscribers *subscribers;
    void (*to_inline)(void *context, const struct link_message *message);
    void *context;
};

/* A time in which a line had the same ends and bearer. */
struct media_stretch {
    struct media_end ends[2]; /* the served party's and the other's */
    uint64_t start_us, end_us;
    uint32_t kbps;
    uint8_t line, bearer;
};

/* Starts zeroed, apart from `port`. */
struct carriage {
    const struct carriage_port *port;
    struct media_session media; /* side 0 is the served party */
    struct bearer_key bearers[VECTOR_BEARERS_MAX];
    size_t bearer_count;
    uint8_t told[MEDIA_LINES_MAX];       /* each line's bearer as the access side gave it, from 1 */
    uint64_t opened_us[MEDIA_LINES_MAX]; /* of a line that has had no bearer yet */
    struct media_stretch *stretches;
    size_t stretch_count, stretch_capacity;
    bool is_paid_for; /* inline knows of the stretches that are open */
};

/* `vector` may be NULL. True when a media line now has another bearer. */
bool carriage_follow(struct carriage *carriage, bool from_served, const struct sighting *sighting,
                     const struct vector *vector, const char *msisdn, uint64_t now_us);
/* At the answer, and again for an inline that has just connected. */
void carriage_announce(struct carriage *carriage);
void carriage_end(struct carriage *carriage, uint64_t now_us);
void carriage_free(struct carriage *carriage);
/* Returns how many lines have a bearer. */
size_t carriage_components(const struct carriage *carriage, struct media_component components[MEDIA_LINES_MAX]);
/* The record's `access`, or NULL when no bearer is known. */
json_t *carriage_to_json(const struct carriage *carriage);
