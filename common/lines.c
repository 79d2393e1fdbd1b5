#include "common/lines.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>

#include "common/log.h"
#include "common/source.h"
#include "common/text.h"

#define READ_SIZE (256 * KIB)
#define DETECTION_LEN 4

struct lines {
    struct source *source;
    const char *encoding; /* NULL until it is known */
    iconv_t converter;    /* NULL for UTF-8 */
    struct buffer raw, text;
    size_t at; /* in `text` */
    size_t number;
    bool ended, in_long_line;
};

int lines_open(const char *path, struct lines **lines)
{
    struct source *source;
    int error = source_open(path, &source);

    if (!error) {
        *lines = memory_alloc(sizeof **lines);
        (*lines)->source = source;
    }
    return error;
}

void lines_close(struct lines *lines)
{
    if (lines->converter)
        iconv_close(lines->converter);
    source_close(lines->source);
    buffer_free(&lines->raw);
    buffer_free(&lines->text);
    free(lines);
}

size_t lines_number(const struct lines *lines)
{
    return lines->number;
}

static int read_into(struct lines *lines, struct buffer *buffer)
{
    ssize_t got = source_read(lines->source, buffer_reserve(buffer, READ_SIZE), READ_SIZE);

    if (got < 0)
        return (int)got;
    buffer->len += (size_t)got;
    lines->ended = !got;
    if (!got && source_was_cut(lines->source))
        log_warning("%s is cut off after line %zu", source_name(lines->source), lines->number);
    return 0;
}

/* What is left in `raw` is the start of a character. */
static int convert(struct lines *lines)
{
    char *in = (char *)lines->raw.data;
    size_t out_left = 2 * lines->raw.len;
    char *out = (char *)buffer_reserve(&lines->text, out_left);

    if (iconv(lines->converter, &in, &lines->raw.len, &out, &out_left) == (size_t)-1 &&
        (errno != EINVAL || lines->ended))
        return log_fail(-EILSEQ, "%s: not valid %s after line %zu; save it again as UTF-8", source_name(lines->source),
                        lines->encoding, lines->number);
    lines->text.len = (size_t)(out - (char *)lines->text.data);
    memmove(lines->raw.data, in, lines->raw.len);
    return 0;
}

static int choose_encoding(struct lines *lines)
{
    int error = 0;

    while (!error && !lines->ended && lines->text.len < DETECTION_LEN)
        error = read_into(lines, &lines->text);
    lines->encoding = text_detect_encoding(buffer_span(&lines->text));
    if (error || !strcmp(lines->encoding, "UTF-8"))
        return error;
    iconv_t converter = iconv_open("UTF-8", lines->encoding);
    if ((intptr_t)converter == -1)
        return log_errno("%s: cannot read %s", source_name(lines->source), lines->encoding);
    lines->converter = converter;
    lines->raw = lines->text;
    lines->text = (struct buffer){0};
    return convert(lines);
}

static int fill(struct lines *lines)
{
    if (!lines->encoding)
        return choose_encoding(lines);
    lines->text.len -= lines->at;
    memmove(lines->text.data, lines->text.data + lines->at, lines->text.len);
    lines->at = 0;
    int error = read_into(lines, lines->converter ? &lines->raw : &lines->text);
    return error || !lines->converter ? error : convert(lines);
}

int lines_next(struct lines *lines, struct span *line)
{
    for (;;) {
        struct span rest = span_after(buffer_span(&lines->text), lines->at);
        size_t len = span_find(rest, '\n');
        bool is_tail = lines->in_long_line;

        if (len == rest.len && len < LINE_KEPT_MAX && !(lines->ended && len)) {
            int error = lines->ended ? 0 : fill(lines);
            if (error || (lines->ended && lines->at == lines->text.len))
                return error;
            continue;
        }
        lines->at += len + (len < rest.len);
        lines->in_long_line = len == rest.len;
        if (is_tail)
            continue;
        *line = span_head(rest, min_size(len - (len && rest.data[len - 1] == '\r'), LINE_KEPT_MAX));
        if (span_starts(*line, SPAN("\xef\xbb\xbf")))
            *line = span_after(*line, 3);
        lines->number++;
        return 1;
    }
}
