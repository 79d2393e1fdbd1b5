#include "dataplane/shifts.h"

#include <sched.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/mailbox.h"
#include "common/thread.h"
#include "dataplane/steering.h"

/* A worker reuses its own batches, since memory that another core has written is slow to write. */
#define BATCHES_PER_WORKER 32
/* A worker reads ahead until it has this much to count, so that it need not wait for another's shift to end. */
#define LEAD_BATCHES 3
#define YIELDS_BEFORE_SLEEP 500
#define PAUSE_LONGEST_US MILLISECOND_US

struct share {
    _Alignas(CACHE_LINE) struct packet *packets;
    size_t count, capacity;
};

struct batch {
    uint64_t number; /* from 1, in the order of reading */
    struct buffer frames;
    struct share *shares;  /* by worker */
    struct letters copies; /* of packets that are not among the frames */
};

struct worker {
    struct shifts *shifts;
    struct engine *engine;
    pthread_t thread;
    struct batch batches[BATCHES_PER_WORKER];
    _Alignas(CACHE_LINE) _Atomic uint64_t done; /* the number of its latest batch */
};

struct shifts {
    struct worker *workers;
    size_t count;
    struct batch **queue; /* by number, round and round */
    bool shares_dns;
    shift_fn *read;
    void *context;
    uint64_t end_us;
    enum cause cause;
    _Alignas(CACHE_LINE) _Atomic uint64_t published;
    atomic_bool is_taken, is_all_read, is_over;
    /* These belong to whoever has the shift. */
    _Alignas(CACHE_LINE) struct batch *batch;
    struct steering steering;
};

static struct batch **place_of(const struct shifts *shifts, uint64_t number)
{
    return &shifts->queue[number % (shifts->count * BATCHES_PER_WORKER)];
}

static void prefetch_packets(const struct packet *from, size_t count)
{
    for (size_t at = 0; at < count * sizeof *from; at += CACHE_LINE)
        __builtin_prefetch((const uint8_t *)from + at);
}

static bool count_batch(struct worker *worker)
{
    const struct shifts *shifts = worker->shifts;

    if (worker->done == shifts->published)
        return false;
    const struct share *share = &(*place_of(shifts, worker->done + 1))->shares[worker - shifts->workers];
    for (size_t at = 0; at < share->count; at += INTAKE_BURST) {
        size_t count = min_size(share->count - at, INTAKE_BURST);

        prefetch_packets(share->packets + at + count, min_size(share->count - at - count, INTAKE_BURST));
        engine_process(worker->engine, share->packets + at, count);
    }
    worker->done++;
    return true;
}

static void empty(const struct shifts *shifts, struct batch *batch)
{
    while (batch->copies.count)
        free(batch->copies.items[--batch->copies.count].pointer);
    for (size_t i = 0; i < shifts->count; i++)
        batch->shares[i].count = 0;
}

/* The first that is free, which is the likeliest to be in the cache. The latest still holds the start of a frame. */
static struct batch *spare_batch(struct worker *worker)
{
    const struct shifts *shifts = worker->shifts;
    uint64_t done = shifts->published - (shifts->published != 0);

    for (size_t i = 0; i < shifts->count; i++)
        done = min_u64(done, shifts->workers[i].done);
    for (struct batch *batch = worker->batches; batch < worker->batches + BATCHES_PER_WORKER; batch++)
        if (batch->number <= done)
            return batch;
    return NULL;
}

static bool begin_shift(struct worker *worker)
{
    struct shifts *shifts = worker->shifts;

    if (shifts->is_taken || !spare_batch(worker) || atomic_exchange(&shifts->is_taken, true))
        return false;
    empty(shifts, shifts->batch = spare_batch(worker));
    return true;
}

static void publish(struct shifts *shifts)
{
    shifts->batch->number = shifts->published + 1;
    *place_of(shifts, shifts->batch->number) = shifts->batch;
    shifts->published++;
}

static bool take_shift(struct worker *worker)
{
    struct shifts *shifts = worker->shifts;

    if (shifts->is_all_read || !begin_shift(worker))
        return false;
    if (!shifts->is_all_read && shifts->read(shifts->context, &shifts->batch->frames))
        publish(shifts);
    else
        shifts->is_all_read = true;
    shifts->is_taken = false;
    return true;
}

static void work_until(struct worker *worker, const atomic_bool *flag)
{
    uint64_t pause_us = 0;

    for (unsigned yields = 0; !*flag;) {
        if ((worker->shifts->published - worker->done < LEAD_BATCHES && take_shift(worker)) || count_batch(worker))
            pause_us = yields = 0;
        else if (yields++ < YIELDS_BEFORE_SLEEP)
            sched_yield();
        else
            clock_back_off(&pause_us, PAUSE_LONGEST_US);
    }
}

static void *work(void *context)
{
    struct worker *worker = context;

    work_until(worker, &worker->shifts->is_over);
    while (count_batch(worker))
        continue;
    engine_finish(worker->engine, worker->shifts->end_us, worker->shifts->cause);
    return NULL;
}

struct shifts *shifts_create(const struct engine_settings *settings, struct engine **engines, size_t count)
{
    struct shifts *shifts = memory_alloc(sizeof *shifts);

    shifts->workers = memory_alloc(count * sizeof *shifts->workers);
    shifts->count = count;
    shifts->queue = memory_alloc(count * BATCHES_PER_WORKER * sizeof(void *));
    shifts->shares_dns = settings->rules.trusted_resolvers.count;
    steering_init(&shifts->steering, settings, count);
    for (size_t i = 0; i < count; i++) {
        shifts->workers[i].shifts = shifts;
        shifts->workers[i].engine = engines[i];
        for (size_t j = 0; j < BATCHES_PER_WORKER; j++)
            shifts->workers[i].batches[j].shares = memory_alloc(count * sizeof(struct share));
    }
    return shifts;
}

static inline struct packet *add_packet(struct share *share, const struct packet *packet)
{
    if (UNLIKELY(share->count == share->capacity))
        share->packets = memory_grow(share->packets, &share->capacity, share->count + 1, sizeof *packet);
    __builtin_prefetch(share->packets + share->count + 8, 1);
    __builtin_prefetch((uint8_t *)(share->packets + share->count + 8) + CACHE_LINE, 1);
    share->packets[share->count] = *packet;
    return &share->packets[share->count++];
}

void shifts_sort(void *context, struct packet *packets, size_t count)
{
    struct shifts *shifts = context;
    struct batch *batch = shifts->batch;

    for (const struct packet *packet = packets; packet < packets + count; packet++) {
        bool is_radius = steering_learn(&shifts->steering, packet);
        size_t owner = steering_choose(&shifts->steering, packet);
        struct packet *added = add_packet(&batch->shares[owner], packet);

        if (UNLIKELY((uintptr_t)packet->ip.data - (uintptr_t)batch->frames.data >= batch->frames.len)) {
            void *copy = memory_alloc(packet->ip.len);

            span_put(copy, packet->ip);
            added->ip.data = copy;
            letters_add(&batch->copies, (union letter){copy});
        }
        for (size_t i = 0;
             (is_radius || (shifts->shares_dns && engine_may_learn_names_from(packet))) && i < shifts->count; i++)
            if (i != owner)
                add_packet(&batch->shares[i], added)->observe_only = true;
    }
}

void shifts_run(struct shifts *shifts, shift_fn *read, void *context)
{
    shifts->read = read;
    shifts->context = context;
    for (size_t i = 1; i < shifts->count; i++)
        shifts->workers[i].thread = thread_start("worker", work, &shifts->workers[i]);
    work_until(shifts->workers, &shifts->is_all_read);
    /* The last shift is for fragments that never became whole. */
    while (!begin_shift(shifts->workers))
        if (!count_batch(shifts->workers))
            sched_yield();
}

void shifts_finish(struct shifts *shifts, uint64_t clock_us, enum cause cause)
{
    publish(shifts);
    shifts->end_us = clock_us;
    shifts->cause = cause;
    shifts->is_over = true;
    work(shifts->workers);
    for (size_t i = 1; i < shifts->count; i++)
        pthread_join(shifts->workers[i].thread, NULL);
    for (size_t i = 0; i < shifts->count * BATCHES_PER_WORKER; i++) {
        struct batch *batch = &shifts->workers[i / BATCHES_PER_WORKER].batches[i % BATCHES_PER_WORKER];

        empty(shifts, batch);
        for (size_t j = 0; j < shifts->count; j++)
            free(batch->shares[j].packets);
        free(batch->shares);
        free(batch->copies.items);
        buffer_free(&batch->frames);
    }
    steering_free(&shifts->steering);
    free(shifts->queue);
    free(shifts->workers);
    free(shifts);
}
