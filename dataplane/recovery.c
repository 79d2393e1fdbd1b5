#include "dataplane/recovery.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/log.h"
#include "dataplane/engine/salvage.h"
#include "dataplane/engine/state.h"

#define MAGIC "TGVAULT"
#define FORMAT_VERSION 1
#define HEADER_SIZE (18 * MIB)
#define MEMORY_DIRECTORY "/dev/shm"
#define SERVICES_MAX UINT16_MAX
#define COLLAPSE_AHEAD (8 * MIB)
#define ADVICE_COLLAPSE 25 /* MADV_COLLAPSE, which the C library does not know yet */

struct stored_service {
    char name[248]; /* empty after the last */
    uint32_t rating_group;
    uint8_t mode, free_retransmissions, counts_requests;
};

/* The vaults follow it. */
struct header {
    char magic[7];
    uint8_t version; /* 0 until the rest is set */
    uint64_t workers, vault_size;
    struct writer_checkpoint checkpoint;
    struct stored_service services[SERVICES_MAX];
};

_Static_assert(sizeof(struct header) <= HEADER_SIZE, "the header has a fixed size");

struct recovery {
    char *path;
    int fd;
    struct header *header;
    size_t size;
    uint16_t *numbers;                  /* of another process's services, in this one */
    size_t collapsed[WRITER_RINGS_MAX]; /* how much of each flow table has been given huge pages */
};

/* The places to try, in order. A copy of the owner, or a new one at its path, has another name. */
static char *candidate(const struct recovery_options *options, size_t number)
{
    struct statx owner;
    const char *directories[] = {options->directory, MEMORY_DIRECTORY, options->owner};

    if (!directories[number] || statx(AT_FDCWD, options->owner, 0, STATX_INO | STATX_BTIME, &owner) < 0 ||
        (number == 2 && !S_ISDIR(owner.stx_mode)))
        return NULL;
    uint64_t name = hash_add(hash_add(owner.stx_dev_major, owner.stx_dev_minor), owner.stx_ino);
    if (owner.stx_mask & STATX_BTIME)
        name = hash_add(hash_add(name, (uint64_t)owner.stx_btime.tv_sec), owner.stx_btime.tv_nsec);
    return memory_format("%s/tollgate-%016" PRIx64 ".usage", directories[number], name);
}

#define CANDIDATES 3

static void release(struct recovery *recovery)
{
    if (recovery->header)
        munmap(recovery->header, recovery->size);
    if (recovery->fd >= 0)
        close(recovery->fd);
    free(recovery->numbers);
    free(recovery->path);
    *recovery = (struct recovery){.fd = -1};
}

/* At a multiple of the huge page size, or none of those could be used. */
static bool map(struct recovery *recovery, int protection)
{
    uint8_t *room =
        mmap(NULL, recovery->size + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (room != MAP_FAILED)
        munmap(room, recovery->size + HUGE_PAGE);
    void *memory = mmap(room == MAP_FAILED ? NULL : room + -(uintptr_t)room % HUGE_PAGE, recovery->size, protection,
                        MAP_SHARED, recovery->fd, 0);

    recovery->header = memory == MAP_FAILED ? NULL : memory;
    return recovery->header;
}

/* Anyone can write in /dev/shm, so only a file of ours, or of the owner's owner, is believed. */
static bool open_existing(struct recovery *recovery, const struct recovery_options *options, size_t number, bool writes)
{
    struct stat owner;
    struct stat file;

    *recovery = (struct recovery){candidate(options, number), -1, .size = 0};
    if (!recovery->path ||
        (recovery->fd = open(recovery->path, (writes ? O_RDWR : O_RDONLY) | O_NOFOLLOW | O_CLOEXEC)) < 0 ||
        fstat(recovery->fd, &file) < 0 || stat(options->owner, &owner) < 0 ||
        (file.st_uid != geteuid() && file.st_uid != owner.st_uid) ||
        (writes && flock(recovery->fd, LOCK_EX | LOCK_NB) < 0))
        return false;
    recovery->size = (size_t)file.st_size;
    recovery->numbers = memory_alloc((SERVICES_MAX + 1) * sizeof *recovery->numbers);
    if (recovery->size >= HEADER_SIZE)
        map(recovery, writes ? PROT_READ | PROT_WRITE : PROT_READ);
    return true;
}

struct vault *recovery_vault(const struct recovery *recovery, size_t worker)
{
    return (struct vault *)((uint8_t *)recovery->header + HEADER_SIZE + worker * recovery->header->vault_size);
}

static uint16_t own_number(void *context, uint16_t theirs)
{
    struct recovery *recovery = context;
    struct stored_service stored = recovery->header->services[theirs % SERVICES_MAX];

    stored.name[sizeof stored.name - 1] = '\0';
    if (!recovery->numbers[theirs]) {
        int number = !stored.name[0] || stored.mode > MODE_EXTERNAL
                         ? -ENOENT
                         : service_intern(&(struct service){stored.name, stored.rating_group, stored.mode,
                                                            stored.free_retransmissions, stored.counts_requests});
        recovery->numbers[theirs] = number < 0 ? SERVICE_NONE : (uint16_t)number;
    }
    return recovery->numbers[theirs];
}

static void store_service(struct stored_service *stored, const struct service *service)
{
    *stored = (struct stored_service){"", service->rating_group, service->mode, service->free_retransmissions,
                                      service->counts_requests};
    span_to_string(span_of(service->name), stored->name, sizeof stored->name);
}

/* A service that the dead process did not know is added to its list. */
static uint16_t their_number(void *context, uint16_t own)
{
    struct recovery *recovery = context;
    uint16_t theirs = SERVICE_NONE + 1;

    if (!service_at(own))
        return SERVICE_NONE;
    while (theirs < SERVICES_MAX - 1 && recovery->header->services[theirs].name[0] &&
           own_number(recovery, theirs) != own)
        theirs++;
    if (!recovery->header->services[theirs].name[0])
        store_service(&recovery->header->services[theirs], service_at(own));
    return theirs;
}

static uint16_t no_number(void *context UNUSED, uint16_t own UNUSED)
{
    return SERVICE_NONE;
}

static struct salvage salvage_of(struct recovery *recovery, size_t worker, struct credit_table *credit)
{
    return (struct salvage){
        recovery_vault(recovery, worker), recovery->header->vault_size, own_number, their_number, recovery, credit};
}

static bool is_sound(struct recovery *recovery)
{
    const struct header *header = recovery->header;
    bool is_whole = header && !memcmp(header->magic, MAGIC, sizeof header->magic) &&
                    header->version == FORMAT_VERSION && header->workers - 1 < WRITER_RINGS_MAX &&
                    header->vault_size >= sizeof(struct vault) &&
                    (recovery->size - HEADER_SIZE) / header->workers == header->vault_size;

    for (size_t i = 0; is_whole && i < header->workers; i++) {
        struct salvage salvage = salvage_of(recovery, i, NULL);
        is_whole = salvage_is_sound(&salvage);
    }
    return is_whole;
}

static int drain(struct recovery *recovery, const struct engine_settings *settings, struct sink *sink,
                 struct credit_table *credit)
{
    struct header *header = recovery->header;
    struct engine *helper = engine_create(&(struct engine_options){.settings = settings}, NULL);
    struct ring *rings[WRITER_RINGS_MAX];
    uint64_t count = 0;

    for (size_t i = 0; i < header->workers; i++)
        rings[i] = &recovery_vault(recovery, i)->ring;
    writer_resolve(&header->checkpoint, rings, header->workers, sink);
    for (size_t i = 0; i < header->workers; i++) {
        struct salvage salvage = salvage_of(recovery, i, credit);
        salvage_repair(&salvage);
    }
    struct writer *writer =
        writer_start(&(struct writer_options){rings, header->workers, sink, .checkpoint = &header->checkpoint});
    for (size_t i = 0; i < header->workers; i++) {
        struct salvage salvage = salvage_of(recovery, i, credit);
        count += salvage_drain(&salvage, helper);
    }
    engine_free(helper);
    log_warning("the last run did not stop cleanly; %" PRIu64 " records were still open, and are written now", count);
    return writer_stop(writer);
}

int recovery_restore(const struct recovery_options *options, struct sink *sink, struct credit_table *credit)
{
    int error = 0;

    for (size_t number = 0; number < CANDIDATES && !error; number++) {
        struct recovery recovery;

        if (open_existing(&recovery, options, number, true)) {
            if (recovery.header ? recovery.header->version : recovery.size >= HEADER_SIZE)
                error = is_sound(&recovery)
                            ? drain(&recovery, options->settings, sink, credit)
                            : log_fail(-EPROTO,
                                       "%s is damaged or from a newer release; use the release that wrote it, or "
                                       "remove it to give up the usage that it holds",
                                       recovery.path);
            if (!error)
                unlink(recovery.path);
        }
        release(&recovery);
    }
    return error;
}

/* A write to a mapping whose file system is full would kill the process, so a disk's space is claimed first. */
static bool make_room(const struct recovery *recovery)
{
    struct statfs system;

    if (fstatfs(recovery->fd, &system) < 0 || (uint64_t)system.f_bavail * (uint64_t)system.f_bsize < recovery->size)
        return system.f_type == HUGETLBFS_MAGIC && !ftruncate(recovery->fd, (off_t)recovery->size);
    return !(system.f_type == TMPFS_MAGIC ? ftruncate(recovery->fd, (off_t)recovery->size)
                                          : fallocate(recovery->fd, 0, 0, (off_t)recovery->size));
}

struct recovery *recovery_create(const struct recovery_options *options, size_t workers, size_t ring_size)
{
    struct recovery *recovery = memory_alloc(sizeof *recovery);
    size_t each = vault_size(options->settings, ring_size);

    for (size_t number = 0; number < CANDIDATES && !recovery->header; number++) {
        *recovery = (struct recovery){candidate(options, number), -1, .size = HEADER_SIZE + workers * each};
        if (recovery->path)
            recovery->fd = open(recovery->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        bool is_taken = recovery->path && recovery->fd < 0 && errno == EEXIST;
        if (recovery->fd >= 0 && (flock(recovery->fd, LOCK_EX | LOCK_NB) < 0 || !make_room(recovery) ||
                                  !map(recovery, PROT_READ | PROT_WRITE)))
            unlink(recovery->path);
        if (!recovery->header)
            release(recovery);
        if (is_taken)
            break;
    }
    if (!recovery->header) {
        log_warning(
            "a crash would lose the usage of open flows; give this inline a --state-dir of its own, and %zu MiB in "
            "%s or inline.recovery_dir",
            (HEADER_SIZE + workers * each) / MIB, MEMORY_DIRECTORY);
        free(recovery);
        return NULL;
    }
    madvise(recovery->header, recovery->size, MADV_HUGEPAGE);
    memcpy(recovery->header->magic, MAGIC, sizeof recovery->header->magic);
    recovery->header->workers = workers;
    recovery->header->vault_size = each;
    for (size_t i = 0; i < workers; i++)
        vault_init(recovery_vault(recovery, i), options->settings, ring_size);
    recovery_note_services(recovery);
    vault_keep_order();
    recovery->header->version = FORMAT_VERSION;
    log_info("open usage is kept in %s", recovery->path);
    return recovery;
}

struct writer_checkpoint *recovery_checkpoint(const struct recovery *recovery)
{
    return &recovery->header->checkpoint;
}

void recovery_note_services(struct recovery *recovery)
{
    for (uint16_t number = SERVICE_NONE + 1; number < SERVICES_MAX && service_at(number)->name; number++)
        if (!recovery->header->services[number].name[0])
            store_service(&recovery->header->services[number], service_at(number));
}

/* Shared memory gets no huge pages unless asked this way. Asking ahead of the flows spares the workers any wait. */
void recovery_tend(struct recovery *recovery)
{
    for (size_t i = 0; i < recovery->header->workers; i++) {
        const struct vault *vault = recovery_vault(recovery, i);
        size_t used = __atomic_load_n(&vault->flows_highest, __ATOMIC_RELAXED) * sizeof(struct flow);

        for (; recovery->collapsed[i] < min_size(used + COLLAPSE_AHEAD, vault_table_size(vault, VAULT_FLOWS));
             recovery->collapsed[i] += HUGE_PAGE) {
            uint8_t *piece = (uint8_t *)vault_table(vault, VAULT_FLOWS) + recovery->collapsed[i];

            madvise(piece, 1, MADV_POPULATE_WRITE);
            madvise(piece, HUGE_PAGE, ADVICE_COLLAPSE);
        }
    }
}

int recovery_fd(const struct recovery *recovery)
{
    return recovery->fd;
}

void recovery_abandon(struct recovery *recovery)
{
    release(recovery);
    free(recovery);
}

void recovery_close(struct recovery *recovery)
{
    unlink(recovery->path);
    recovery_abandon(recovery);
}

bool recovery_peek(const struct recovery_options *options, struct engine *helper,
                   void (*visit)(void *, const struct record *), void *context)
{
    bool is_found = false;

    for (size_t number = 0; number < CANDIDATES && !is_found; number++) {
        struct recovery recovery;

        is_found = open_existing(&recovery, options, number, false) && is_sound(&recovery);
        for (size_t i = 0; is_found && i < recovery.header->workers; i++) {
            struct salvage salvage = salvage_of(&recovery, i, NULL);

            salvage.number = no_number;
            salvage_peek(&salvage, helper, visit, context);
        }
        release(&recovery);
    }
    return is_found;
}
