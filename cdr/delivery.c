#include "cdr/delivery.h"

#include <errno.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "cdr/destination.h"
#include "cdr/kafka.h"
#include "common/clock.h"
#include "common/health.h"
#include "common/log.h"
#include "common/thread.h"

#define ENTRY_SIZE (512 * KIB)
/* Bounds what a power cut can take from the spool. */
#define SYNC_EVERY_US SECOND_US
#define RETRY_APPEND_US (100 * MILLISECOND_US)
#define RETRY_DESTINATION_US SECOND_US
#define RETRY_DESTINATION_LONGEST_US (30 * SECOND_US)
#define REPEAT_ALARM_US MINUTE_US
#define PAUSE_LONGEST_US (20 * MILLISECOND_US)

struct delivery {
    struct sink sink;
    struct delivery_options options;
    char *spool_directory, *records_directory;
    struct spool *spool;

    struct buffer overflow; /* lines that the spool has not taken yet */
    uint64_t synced_us, retry_us;
    _Atomic uint64_t alarm_us, dropped;
    uint64_t empty_us; /* when the status last found nothing waiting */

    pthread_t shipper;
    struct destination *destination; /* NULL between a failure and the next try */
    _Atomic uint64_t progress_us;    /* when the mark last moved */
    atomic_bool draining, stopping;
};

static int open_destination(struct delivery *delivery)
{
    const struct records_settings *settings = delivery->options.settings;

    if (settings->kafka.brokers)
        return destination_open_kafka(&settings->kafka, delivery->spool, &delivery->destination);
    return destination_open_files(settings, delivery->records_directory, delivery->options.role, delivery->spool,
                                  &delivery->destination);
}

static void close_destination(struct delivery *delivery)
{
    if (delivery->destination)
        delivery->destination->close(delivery->destination);
    delivery->destination = NULL;
}

static int ship_some(struct delivery *delivery)
{
    struct spool_position before = spool_mark(delivery->spool).position;
    int outcome = delivery->destination ? 0 : open_destination(delivery);

    if (!outcome)
        outcome = delivery->destination->step(delivery->destination);
    if (outcome < 0)
        close_destination(delivery);
    struct spool_position after = spool_mark(delivery->spool).position;
    if (memcmp(&before, &after, sizeof after) != 0)
        delivery->progress_us = clock_monotonic_us();
    return outcome;
}

static void *ship(void *context)
{
    struct delivery *delivery = context;
    uint64_t wait_us = RETRY_DESTINATION_US;
    uint64_t retry_us = 0;
    uint64_t pause_us = 0;

    while (!delivery->stopping && !(delivery->draining && spool_is_delivered(delivery->spool))) {
        int outcome = clock_monotonic_us() < retry_us ? 0 : ship_some(delivery);
        if (outcome < 0) {
            wait_us = delivery->progress_us > retry_us ? RETRY_DESTINATION_US
                                                       : min_u64(2 * wait_us, RETRY_DESTINATION_LONGEST_US);
            retry_us = clock_monotonic_us() + wait_us;
        }
        if (outcome > 0)
            pause_us = 0;
        else
            clock_back_off(&pause_us, delivery->draining ? MILLISECOND_US : PAUSE_LONGEST_US);
    }
    close_destination(delivery);
    delivery->stopping = true;
    return NULL;
}

/* Appends whole lines and leaves in `*lines` what the spool would not take. */
static int append(struct delivery *delivery, struct span *lines)
{
    while (lines->len) {
        size_t len = min_size(lines->len, ENTRY_SIZE) - 1;
        struct span entry = span_head(*lines, len + span_find(span_after(*lines, len), '\n') + 1);
        int error = spool_append(delivery->spool, entry);
        if (error)
            return error;
        *lines = span_after(*lines, entry.len);
    }
    return 0;
}

static void raise_alarm(struct delivery *delivery, int error)
{
    uint64_t now_us = clock_monotonic_us();

    delivery->retry_us = now_us + RETRY_APPEND_US;
    if (delivery->alarm_us && now_us - delivery->alarm_us < REPEAT_ALARM_US)
        return;
    delivery->alarm_us = now_us;
    log_error("ALARM: cannot add to the spool in %s: %s; free some disk or raise records.spool_size. Records wait in "
              "memory; %" PRIu64 " dropped so far",
              delivery->spool_directory, strerror(-error), delivery->dropped);
}

static void retry_overflow(struct delivery *delivery)
{
    struct span rest = buffer_span(&delivery->overflow);

    if (!rest.len || clock_monotonic_us() < delivery->retry_us)
        return;
    int error = append(delivery, &rest);
    if (error) {
        delivery->overflow.len = rest.len;
        memmove(delivery->overflow.data, rest.data, rest.len);
        raise_alarm(delivery, error);
        return;
    }
    buffer_free(&delivery->overflow);
    log_info("the spool in %s takes records again; %" PRIu64 " dropped so far", delivery->spool_directory,
             delivery->dropped);
    delivery->alarm_us = 0;
}

static bool is_out_of_patience(const struct delivery *delivery, uint64_t since_us)
{
    uint64_t last_us = max_u64(since_us, delivery->progress_us);
    return clock_monotonic_us() - last_us > delivery->options.settings->drain_time;
}

static void wait_for_room(struct delivery *delivery, bool for_ever)
{
    for (uint64_t since_us = clock_monotonic_us();
         delivery->overflow.len && (for_ever || !is_out_of_patience(delivery, since_us)); retry_overflow(delivery))
        clock_sleep(RETRY_APPEND_US);
}

static void drop(struct delivery *delivery, struct span lines)
{
    if (lines.len && !delivery->dropped)
        log_error("ALARM: the spool in %s is still full, so records are being dropped; free some disk or raise "
                  "records.spool_size",
                  delivery->spool_directory);
    for (; lines.len; delivery->dropped++)
        span_cut(&lines, '\n');
}

static int delivery_write(struct sink *sink, struct span lines)
{
    struct delivery *delivery = (struct delivery *)sink;
    const struct records_settings *settings = delivery->options.settings;
    bool is_live = delivery->options.is_live;

    retry_overflow(delivery);
    if (lines.len && delivery->overflow.len &&
        (!is_live || delivery->overflow.len + lines.len > settings->overflow_memory)) {
        if (is_live ? settings->when_full == WHEN_FULL_STALL : !delivery->dropped)
            wait_for_room(delivery, is_live);
        if (delivery->overflow.len) {
            drop(delivery, lines);
            return -ENOSPC;
        }
    }
    int error = delivery->overflow.len ? 0 : append(delivery, &lines);
    if (lines.len)
        buffer_append(&delivery->overflow, lines);
    if (!error && clock_monotonic_us() - delivery->synced_us >= SYNC_EVERY_US) {
        error = spool_sync(delivery->spool);
        delivery->synced_us = clock_monotonic_us();
    }
    if (error)
        raise_alarm(delivery, error);
    return 0;
}

static void release(struct delivery *delivery)
{
    if (delivery->spool)
        spool_close(delivery->spool);
    buffer_free(&delivery->overflow);
    free(delivery->spool_directory);
    free(delivery->records_directory);
    free(delivery);
}

static int delivery_close(struct sink *sink)
{
    struct delivery *delivery = (struct delivery *)sink;
    int error = 0;

    wait_for_room(delivery, false);
    drop(delivery, buffer_span(&delivery->overflow));
    delivery->draining = true;
    for (uint64_t since_us = clock_monotonic_us(); !delivery->stopping && !is_out_of_patience(delivery, since_us);)
        clock_sleep(MILLISECOND_US);
    delivery->stopping = true;
    pthread_join(delivery->shipper, NULL);

    if (!spool_is_delivered(delivery->spool)) {
        error = delivery->options.is_live ? 0 : -ETIMEDOUT;
        (error ? log_error : log_warning)(
            "some records are not delivered yet and stay in %s; the next start sends them, as does: tollgate deliver",
            delivery->spool_directory);
    }
    if (delivery->dropped)
        error = log_fail(-ENOSPC,
                         "%" PRIu64
                         " records were dropped because the spool was full; give it more disk before the next run",
                         delivery->dropped);
    release(delivery);
    return error;
}

static void delivery_tell(struct sink *sink, struct sink_place *place)
{
    struct spool_position end = spool_end(((struct delivery *)sink)->spool);

    place->file = end.segment;
    place->offset = end.offset;
}

static bool delivery_holds(struct sink *sink, const struct sink_place *place)
{
    return spool_had_grown_past(((struct delivery *)sink)->spool, (struct spool_position){place->file, place->offset});
}

void delivery_add_status(struct sink *sink, json_t *status)
{
    struct delivery *delivery = (struct delivery *)sink;
    uint64_t backlog = spool_is_delivered(delivery->spool) ? 0 : spool_backlog(delivery->spool);

    if (!backlog || !delivery->empty_us)
        delivery->empty_us = clock_monotonic_us();
    const char *state = delivery->alarm_us                                 ? "full"
                        : is_out_of_patience(delivery, delivery->empty_us) ? "stuck"
                                                                           : "flowing";

    JSON_SET_COUNTS(status, {"spool_backlog_bytes", backlog}, {"records_dropped", delivery->dropped});
    health_add(status, "spool", delivery->options.role, state,
               !backlog ? !delivery->alarm_us : !strcmp(state, "flowing"));
    kafka_add_health(&delivery->options.settings->kafka, status);
}

int delivery_open(const struct delivery_options *options, struct sink **sink)
{
    const struct records_settings *settings = options->settings;
    struct delivery *delivery = memory_alloc(sizeof *delivery);

    delivery->sink = (struct sink){delivery_write, delivery_close, delivery_tell, delivery_holds};
    delivery->options = *options;
    delivery->synced_us = clock_monotonic_us();
    delivery->spool_directory = memory_format("%s/spool/%s", options->state_dir, options->role);
    delivery->records_directory = records_directory(settings, options->state_dir);
    int error = spool_open(delivery->spool_directory, settings->spool_size, &delivery->spool);
    if (!error)
        error = open_destination(delivery);
    if (error) {
        release(delivery);
        return error;
    }
    delivery->shipper = thread_start("shipper", ship, delivery);
    *sink = &delivery->sink;
    return 0;
}
