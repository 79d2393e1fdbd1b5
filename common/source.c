#include "common/source.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "common/file.h"
#include "common/log.h"

#define MAGIC_LEN 4
#define INPUT_SIZE (128 * KIB)
#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

struct source {
    const char *name;
    int fd;
    uint64_t position;
    struct span pending; /* read from the file, not used yet */
    z_stream *gzip;
    ZSTD_DStream *zstd;
    bool in_stream;
    const char *damage;
    uint8_t input[INPUT_SIZE];
};

static ssize_t read_file(struct source *source, uint8_t *out, size_t len)
{
    ssize_t got = file_read(source->fd, out, len);

    if (got < 0)
        return log_fail(got, "cannot read %s: %s; %s", source->name, strerror((int)-got), log_advice((int)-got));
    source->position += (uint64_t)got;
    return got;
}

static int choose_format(struct source *source)
{
    ssize_t got = 1;

    source->pending.data = source->input;
    while (source->pending.len < MAGIC_LEN &&
           (got = read_file(source, source->input + source->pending.len, MAGIC_LEN - source->pending.len)) > 0)
        source->pending.len += (size_t)got;
    if (got < 0)
        return (int)got;
    if (span_starts(source->pending, SPAN("\x1f\x8b"))) {
        source->gzip = memory_alloc(sizeof *source->gzip);
        if (inflateInit2(source->gzip, GZIP_WINDOW_BITS) != Z_OK)
            return log_fail(-ENOMEM, "cannot decompress %s: out of memory; decompress it first", source->name);
    } else if (span_starts(source->pending, SPAN("\x28\xb5\x2f\xfd")) ||
               span_starts(source->pending, SPAN("\x50\x2a\x4d\x18"))) {
        if (!(source->zstd = ZSTD_createDStream()))
            return log_fail(-ENOMEM, "cannot decompress %s: out of memory; decompress it first", source->name);
    }
    return 0;
}

int source_open(const char *path, struct source **opened)
{
    int fd = file_open_input(path);

    if (fd < 0)
        return fd;
    struct source *source = memory_alloc(sizeof *source);
    source->name = file_input_name(path);
    source->fd = fd;
    posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
    int error = choose_format(source);
    if (error)
        source_close(source);
    else
        *opened = source;
    return error;
}

void source_close(struct source *source)
{
    if (source->gzip)
        inflateEnd(source->gzip);
    free(source->gzip);
    ZSTD_freeDStream(source->zstd);
    close(source->fd);
    free(source);
}

static size_t inflate_some(struct source *source, uint8_t *out, size_t len)
{
    z_stream *stream = source->gzip;

    stream->next_in = (uint8_t *)source->pending.data;
    stream->avail_in = (uInt)source->pending.len;
    stream->next_out = out;
    stream->avail_out = (uInt)len;
    int status = inflate(stream, Z_NO_FLUSH);
    source->pending = span_after(source->pending, source->pending.len - stream->avail_in);
    if (status == Z_STREAM_END)
        inflateReset(stream); /* another member may follow */
    else if (status != Z_OK && status != Z_BUF_ERROR)
        source->damage = stream->msg ? stream->msg : "invalid gzip data";
    source->in_stream = stream->total_in;
    return len - stream->avail_out;
}

static size_t unzstd_some(struct source *source, void *out, size_t len)
{
    ZSTD_inBuffer input = {source->pending.data, source->pending.len, 0};
    ZSTD_outBuffer output = {out, len, 0};
    size_t status = ZSTD_decompressStream(source->zstd, &output, &input);

    source->pending = span_after(source->pending, input.pos);
    if (ZSTD_isError(status))
        source->damage = ZSTD_getErrorName(status);
    if (input.pos || output.pos)
        source->in_stream = status;
    return output.pos;
}

static ssize_t read_compressed(struct source *source, uint8_t *out, size_t len)
{
    while (!source->damage) {
        size_t made = source->gzip ? inflate_some(source, out, len) : unzstd_some(source, out, len);
        if (made)
            return (ssize_t)made;
        if (source->pending.len || source->damage)
            continue;
        ssize_t got = read_file(source, source->input, sizeof source->input);
        if (got <= 0)
            return got;
        source->pending = (struct span){source->input, (size_t)got};
    }
    return log_fail(-EILSEQ, "%s: the compressed data is damaged before byte %" PRIu64 ": %s; copy the file again",
                    source->name, source->position, source->damage);
}

ssize_t source_read(struct source *source, uint8_t *out, size_t len)
{
    if (source->gzip || source->zstd)
        return read_compressed(source, out, len);
    if (!source->pending.len)
        return read_file(source, out, len);
    struct span magic = span_head(source->pending, len);
    span_put(out, magic);
    source->pending = span_after(source->pending, magic.len);
    return (ssize_t)magic.len;
}

const char *source_name(const struct source *source)
{
    return source->name;
}

uint64_t source_position(const struct source *source)
{
    return source->position;
}

bool source_was_cut(const struct source *source)
{
    return source->in_stream;
}
