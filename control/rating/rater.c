#include "control/rating/rater.h"

#include <stdlib.h>

#include "cdr/kafka.h"
#include "common/clock.h"

#define BATCH_BYTES (24 * MIB)
/* A line, and the text of its strings that had escapes. */
#define TEXT_PER_LINE_MAX (2 * RECORD_LINE_MAX + 1)

/* Records are parsed as they come, so that the ledger is locked only while they are posted. */
struct pending {
    struct item item;
    struct span line;
    struct origin origin;
};

struct rater {
    const struct rate_settings *settings;
    struct ledger *ledger;
    struct rejects *rejects;
    struct posting posting;
    struct pending *batch; /* with one to spare, so that the next can always be prefetched */
    size_t count;
    uint8_t *text;
    size_t text_len;
    struct fields fields;
    char **origins; /* copies of the names, the newest last */
    size_t origin_count, origin_capacity;
    struct rate_totals totals, uncommitted;
};

void rate_settings_init(struct rate_settings *settings)
{
    *settings = (struct rate_settings){
        .window = 35 * DAY_US, .event_window = 2 * MINUTE_US, .media_window = DAY_US, .group = "tollgate-rate"};
}

const struct config_field rate_fields[] = {
    {CONFIG_FIELD(struct rate_settings, window, config_duration), .min = HOUR_US, .max = 36500 * DAY_US},
    {CONFIG_FIELD(struct rate_settings, event_window, config_duration), .max = HOUR_US},
    {CONFIG_FIELD(struct rate_settings, media_window, config_duration), .min = MINUTE_US, .max = 62 * DAY_US},
    {CONFIG_FIELD(struct rate_settings, group, config_string)},
    {CONFIG_FIELD(struct rate_settings, reject_topic, kafka_read_topic)},
    {0},
};

struct rater *rater_create(const struct rate_settings *settings, const struct pricing *pricing, struct ledger *ledger,
                           struct rejects *rejects)
{
    struct rater *rater = memory_alloc(sizeof *rater);

    rater->settings = settings;
    rater->ledger = ledger;
    rater->rejects = rejects;
    posting_init(&rater->posting, pricing, settings->event_window, settings->media_window);
    rater->batch = memory_map((RATER_BATCH_MAX + 1) * sizeof *rater->batch);
    rater->text = memory_map(BATCH_BYTES);
    return rater;
}

static void forget_origins(struct rater *rater)
{
    while (rater->origin_count)
        free(rater->origins[--rater->origin_count]);
}

void rater_free(struct rater *rater)
{
    forget_origins(rater);
    free(rater->origins);
    memory_unmap(rater->batch, (RATER_BATCH_MAX + 1) * sizeof *rater->batch);
    memory_unmap(rater->text, BATCH_BYTES);
    free(rater);
}

static void note_outcome(struct rater *rater, enum outcome outcome, const char *reason, const struct origin *origin,
                         struct span line)
{
    rater->uncommitted.outcomes[outcome]++;
    if (outcome >= OUTCOME_FIRST_REJECT)
        rejects_add(rater->rejects, outcome_names[outcome], reason, origin, line);
}

static int post_batch(struct rater *rater)
{
    struct posting *posting = &rater->posting;
    const struct db *db = ledger_db(rater->ledger);

    ledger_begin(rater->ledger, true);
    window_open(&posting->window, rater->ledger, rater->settings->window, clock_now_us());
    for (const struct pending *pending = rater->batch; pending < rater->batch + rater->count && !db->error; pending++) {
        __builtin_prefetch(pending[1].item.id.data);
        __builtin_prefetch(pending[1].item.msisdn.data);
        __builtin_prefetch(pending[1].item.service.data);
        __builtin_prefetch(pending[1].item.detail.data);
        enum outcome outcome = posting_post(posting, &pending->item);
        rater->uncommitted.amount += posting->amount;
        note_outcome(rater, outcome, posting->reason, &pending->origin, pending->line);
    }
    join_sweep(&posting->join);
    window_close(&posting->window);
    return ledger_commit(rater->ledger);
}

int rater_commit(struct rater *rater)
{
    int error = rater->count ? post_batch(rater) : 0;

    for (size_t i = 0; i < OUTCOME_COUNT && !error; i++)
        rater->totals.outcomes[i] += rater->uncommitted.outcomes[i];
    rater->totals.amount += error ? 0 : rater->uncommitted.amount;
    rater->uncommitted = (struct rate_totals){0};
    rater->count = rater->text_len = 0;
    forget_origins(rater);
    return error ? error : rejects_sync(rater->rejects);
}

static struct span keep_text(struct rater *rater, struct span text)
{
    struct span copy = {rater->text + rater->text_len, text.len};

    span_put(rater->text + rater->text_len, text);
    rater->text_len += text.len;
    return copy;
}

static const char *keep_origin(struct rater *rater, const char *name)
{
    if (!rater->origin_count || strcmp(rater->origins[rater->origin_count - 1], name) != 0) {
        rater->origins = memory_grow(rater->origins, &rater->origin_capacity, rater->origin_count + 1, sizeof(char *));
        rater->origins[rater->origin_count++] = memory_format("%s", name);
    }
    return rater->origins[rater->origin_count - 1];
}

int rater_add(void *context, struct span line, const struct origin *origin)
{
    struct rater *rater = context;
    struct fields *fields = &rater->fields;
    struct pending *pending = &rater->batch[rater->count];

    pending->line = keep_text(rater, span_head(line, RECORD_LINE_MAX + 1));
    int error = fields_from_json(fields, pending->line);
    for (size_t i = 0; i < FIELD_COUNT && !error; i++)
        if ((uintptr_t)fields->of[i].data - (uintptr_t)fields->spare < sizeof fields->spare)
            fields->of[i] = keep_text(rater, fields->of[i]);
    if (error || item_read(&pending->item, fields, pending->line) < 0) {
        note_outcome(rater, OUTCOME_MALFORMED, fields->problem, origin, line);
    } else {
        pending->origin = (struct origin){keep_origin(rater, origin->name), origin->partition, origin->position};
        rater->count++;
    }
    bool is_full = rater->count + rater->uncommitted.outcomes[OUTCOME_MALFORMED] == RATER_BATCH_MAX ||
                   rater->text_len > BATCH_BYTES - TEXT_PER_LINE_MAX;
    return is_full ? rater_commit(rater) : 0;
}

const struct rate_totals *rater_totals(const struct rater *rater)
{
    return &rater->totals;
}

bool rater_has_read(struct rater *rater, const char *name)
{
    ledger_begin(rater->ledger, false);
    bool found = db_query(ledger_db(rater->ledger), "SELECT 1 FROM rated_files WHERE name = ?1", DB_STRING(name));
    ledger_commit(rater->ledger);
    return found;
}

int rater_note_read(struct rater *rater, const char *name)
{
    int error = rater_commit(rater);

    if (error)
        return error;
    ledger_begin(rater->ledger, true);
    db_query(ledger_db(rater->ledger), "INSERT INTO rated_files VALUES (?1) ON CONFLICT DO NOTHING", DB_STRING(name));
    return ledger_commit(rater->ledger);
}
