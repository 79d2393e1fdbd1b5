#include "dataplane/credit/table.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"

#define MAGIC "TGQUOTA"
#define FORMAT_VERSION 1
#define GROWTH_SLOTS 256
#define SPINS_BEFORE_YIELD 1000

_Static_assert(sizeof(struct credit_slot) == KIB, "the layout is a file format");

struct header {
    char magic[7];
    uint8_t version;
    uint64_t epoch;
};

void enforcement_init(struct enforcement *settings)
{
    *settings = (struct enforcement){
        .wait_time = SECOND_US, .retry_time = 10 * SECOND_US, .wait_packets = 2048, .grace = 32000};
}

const struct config_field enforcement_fields[] = {
    {CONFIG_FIELD(struct enforcement, unknown, config_choice),
     .choices = (const char *const[]){"forward", "block", NULL}},
    {CONFIG_FIELD(struct enforcement, redirect, credit_read_redirect)},
    {CONFIG_FIELD(struct enforcement, wait_time, config_duration), .max = 10 * SECOND_US},
    {CONFIG_FIELD(struct enforcement, wait_packets, config_u32), .max = 4096},
    {CONFIG_FIELD(struct enforcement, retry_time, config_duration), .min = SECOND_US, .max = DAY_US},
    {CONFIG_FIELD(struct enforcement, grace, config_size), .max = 16 * MIB},
    {0},
};

void credit_lock(struct credit_slot *slot)
{
    for (unsigned spins = 1; atomic_exchange_explicit(&slot->locked, true, memory_order_acquire); spins++)
        if (spins % SPINS_BEFORE_YIELD == 0)
            sched_yield();
}

void credit_unlock(struct credit_slot *slot)
{
    atomic_store_explicit(&slot->locked, false, memory_order_release);
}

/* The space is claimed first, since a write to a mapping on a full disk would kill the process. */
int credit_table_grow(struct credit_table *table)
{
    uint32_t count = min_u32(table->count + GROWTH_SLOTS, table->capacity);
    int error = count == table->count ? ENOBUFS : posix_fallocate(table->fd, 0, (off_t)(count * sizeof *table->slots));

    if (!error)
        table->count = count;
    return -error;
}

/* Of what the last process left, only the totals still hold. Control sends the grants again. */
static void reset_slot(struct credit_slot *slot)
{
    struct credit_slot kept = {.id = slot->id, .count = (uint8_t)min_u32(slot->count, SLOT_QUOTAS)};

    for (size_t i = 0; i < kept.count; i++) {
        const struct quota *quota = &slot->quotas[i];
        kept.quotas[i] = (struct quota){quota->rating_group, quota->unit % UNIT_COUNT,
                                        .state = quota->state == QUOTA_OFFLINE ? QUOTA_OFFLINE : QUOTA_NONE,
                                        .used = {quota->used[0], quota->used[1]}};
    }
    memcpy(slot, &kept, sizeof kept);
}

static int take_file(struct credit_table *table, const char *path)
{
    struct stat status;

    if ((table->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600)) < 0 || fstat(table->fd, &status) < 0)
        return log_errno("cannot open %s", path);
    table->count = (uint32_t)((size_t)status.st_size / sizeof *table->slots);
    table->capacity = (uint32_t)max_u64(table->capacity, table->count);
    if (!table->count && (errno = -credit_table_grow(table)))
        return log_errno("cannot write %s", path);
    void *slots = mmap(NULL, table->capacity * sizeof *table->slots, PROT_READ | PROT_WRITE, MAP_SHARED, table->fd, 0);
    if (slots == MAP_FAILED)
        return log_errno("cannot map %s", path);
    table->slots = slots;

    struct header *header = slots;
    if (!header->version)
        *header = (struct header){MAGIC, FORMAT_VERSION, hash_random()};
    if (memcmp(header->magic, MAGIC, sizeof header->magic) != 0 || header->version != FORMAT_VERSION)
        return log_fail(-EPROTO, "%s is no quota table of format %d; use the release that wrote it", path,
                        FORMAT_VERSION);
    table->epoch = header->epoch;
    for (uint32_t number = 1; number < table->count; number++)
        if (table->slots[number].id)
            reset_slot(&table->slots[number]);
    return 0;
}

int credit_table_open(struct credit_table *table, const struct enforcement *settings, const char *state_dir,
                      uint32_t capacity)
{
    char *path = memory_format("%s/inline.quotas", state_dir);

    *table = (struct credit_table){.settings = settings, .capacity = capacity + 1};
    mailbox_init(&table->reporting_slots);
    mailbox_init(&table->active_sessions);
    int error = take_file(table, path);
    free(path);
    return error;
}

void credit_table_close(struct credit_table *table)
{
    if (table->slots) {
        msync(table->slots, table->count * sizeof *table->slots, MS_SYNC);
        munmap(table->slots, table->capacity * sizeof *table->slots);
    }
    if (table->fd >= 0)
        close(table->fd);
    for (size_t i = 0; i < REDIRECTS_MAX; i++)
        free(table->redirects[i]);
    mailbox_free(&table->reporting_slots);
    mailbox_free(&table->active_sessions);
}
