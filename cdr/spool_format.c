#include "cdr/spool_format.h"

#include <endian.h>
#include <errno.h>
#include <unistd.h>
#include <zlib.h>

#include "common/log.h"

/* 0xf7 never occurs in UTF-8, so no record can hold what looks like an entry. */
#define ENTRY_MAGIC "\xf7TGE"
#define MAGIC_LEN 4
#define SCAN_STEP (64 * KIB)
#define SLOT_SPACING 512

struct slot {
    uint32_t checksum; /* of the rest */
    uint32_t version;
    uint64_t generation, segment, offset;
    uint8_t note[SPOOL_NOTE_SIZE];
};

void spool_entry_header(struct span entry, uint8_t header[ENTRY_HEADER_LEN])
{
    uint32_t numbers[2] = {htole32((uint32_t)entry.len), htole32((uint32_t)crc32_z(0, entry.data, entry.len))};
    memcpy(span_put(header, SPAN(ENTRY_MAGIC)), numbers, sizeof numbers);
}

static int read_exactly(int fd, void *out, size_t len, uint64_t offset)
{
    ssize_t got = TEMP_FAILURE_RETRY(pread(fd, out, len, (off_t)offset));
    return got < 0 ? -errno : (size_t)got == len;
}

int spool_entry_read(int fd, uint64_t offset, struct buffer *entry)
{
    uint8_t header[ENTRY_HEADER_LEN];
    uint8_t expected[ENTRY_HEADER_LEN];
    uint32_t len;
    int found = read_exactly(fd, header, sizeof header, offset);

    if (found <= 0)
        return found;
    memcpy(&len, header + MAGIC_LEN, sizeof len);
    len = le32toh(len);
    if (len > SPOOL_ENTRY_MAX)
        return 0;
    entry->len = 0;
    if ((found = read_exactly(fd, buffer_reserve(entry, len), len, offset + sizeof header)) <= 0)
        return found;
    entry->len = len;
    spool_entry_header(buffer_span(entry), expected);
    return !memcmp(header, expected, sizeof header);
}

int spool_entry_find(int fd, uint64_t *offset, struct buffer *entry)
{
    uint8_t window[SCAN_STEP];
    int found;

    while (!(found = spool_entry_read(fd, *offset, entry))) {
        ssize_t got = pread(fd, window, sizeof window, (off_t)++ * offset);
        if (got <= 0)
            return got < 0 ? -errno : 0;
        *offset += span_find((struct span){window, (size_t)got}, (uint8_t)ENTRY_MAGIC[0]);
    }
    return found;
}

static int refuse_version(const char *path, unsigned version)
{
    return log_fail(-EPROTO, "%s has spool format %u, and this release reads format %d; use the release that wrote it",
                    path, version, SPOOL_VERSION);
}

int spool_check_version(int fd, const char *path)
{
    uint8_t header[8];

    if (read_exactly(fd, header, sizeof header, 0) > 0 && !memcmp(header, SEGMENT_HEADER.data, sizeof header - 1) &&
        header[7] > SPOOL_VERSION)
        return refuse_version(path, header[7]);
    return 0;
}

static uint32_t slot_checksum(const struct slot *slot)
{
    return htole32(
        (uint32_t)crc32_z(0, (const uint8_t *)slot + sizeof slot->checksum, sizeof *slot - sizeof slot->checksum));
}

int spool_mark_load(int fd, const char *path, struct spool_mark *mark, uint64_t *generation)
{
    *mark = (struct spool_mark){0};
    *generation = 0;
    for (uint64_t i = 0; i < 2; i++) {
        struct slot slot;
        int found = read_exactly(fd, &slot, sizeof slot, i * SLOT_SPACING);
        if (found < 0)
            return log_errno("cannot read %s", path);
        if (!found || slot.checksum != slot_checksum(&slot) || le64toh(slot.generation) < *generation)
            continue;
        if (le32toh(slot.version) > SPOOL_VERSION)
            return refuse_version(path, le32toh(slot.version));
        *generation = le64toh(slot.generation);
        mark->position = (struct spool_position){le64toh(slot.segment), le64toh(slot.offset)};
        memcpy(mark->note, slot.note, sizeof mark->note);
    }
    return 0;
}

int spool_mark_store(int fd, const struct spool_mark *mark, uint64_t generation)
{
    struct slot slot = {0,
                        htole32(SPOOL_VERSION),
                        htole64(generation),
                        htole64(mark->position.segment),
                        htole64(mark->position.offset),
                        {0}};

    memcpy(slot.note, mark->note, sizeof slot.note);
    slot.checksum = slot_checksum(&slot);
    errno = ENOSPC; /* what a short write means */
    return pwrite(fd, &slot, sizeof slot, (off_t)(generation % 2 * SLOT_SPACING)) != (ssize_t)sizeof slot ||
                   fdatasync(fd) < 0
               ? -errno
               : 0;
}
