/* The targets for files: captures, the spool, and records as JSON Lines or CSV. */
#include <sys/mman.h>
#include <unistd.h>

#include "cdr/reader.h"
#include "cdr/spool_format.h"
#include "common/file.h"
#include "common/json.h"
#include "control/rating/item.h"
#include "dataplane/replay/capture.h"
#include "tests/fuzz/targets.h"

struct file {
    int fd;
    char path[32];
};

static struct file make_file(struct span content)
{
    struct file file = {memfd_create("input", 0), ""};

    REQUIRE(file.fd >= 0 && !file_write(file.fd, content));
    snprintf(file.path, sizeof file.path, "/proc/self/fd/%d", file.fd);
    return file;
}

void fuzz_capture(struct span input)
{
    struct file file = make_file(input);
    struct capture capture = {0};
    struct frame frame;
    int step = source_open(file.path, &capture.source);

    /* A small compressed file can be endless. */
    for (int fills = 0; step >= 0 && fills < 8 && capture_fill(&capture) > 0; fills++)
        while ((step = capture_next(&capture, &frame)) > 0)
            REQUIRE(frame.bytes.data >= capture.buffer.data &&
                    frame.bytes.data + frame.bytes.len <= capture.buffer.data + capture.buffer.len);
    capture_free(&capture);
    if (capture.source)
        source_close(capture.source);
    close(file.fd);
}

void fuzz_spool(struct span input)
{
    struct file file = make_file(input);
    struct buffer entry = {0};
    struct spool_mark mark;
    uint64_t generation;

    spool_check_version(file.fd, file.path);
    spool_mark_load(file.fd, file.path, &mark, &generation);
    for (uint64_t offset = 0; spool_entry_find(file.fd, &offset, &entry) > 0; offset += ENTRY_HEADER_LEN + entry.len)
        REQUIRE(span_equal(buffer_span(&entry), span_head(span_after(input, offset + ENTRY_HEADER_LEN), entry.len)));
    buffer_free(&entry);
    close(file.fd);
}

/* Where jansson reads the line too, both must find the same id. */
static int take_line(void *context UNUSED, struct span line, const struct origin *origin UNUSED)
{
    static struct fields fields;
    struct item item;

    if (fields_from_json(&fields, line) < 0 || item_read(&item, &fields, line) < 0)
        return 0;
    json_t *parsed = json_loadb((const char *)line.data, line.len, JSON_REJECT_DUPLICATES, NULL);
    const char *id = json_string_value(json_object_get(parsed, "id"));

    REQUIRE(item.start_us <= item.end_us && (!id || span_equal(span_of(id), item.id)));
    json_decref(parsed);
    return 0;
}

void fuzz_records(struct span input)
{
    struct file file = make_file(input);

    reader_read_file(file.path, take_line, NULL);
    close(file.fd);
}
