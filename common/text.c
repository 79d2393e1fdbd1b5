#include "common/text.h"

#include <errno.h>
#include <iconv.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"

#define SUGGEST_LEN_MAX 64
#define PIECE_SIZE MIB

size_t text_utf8_length(struct span bytes)
{
    uint8_t first = bytes.data[0];
    if (first < 0x80)
        return 1;
    size_t len = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
    if (first < 0xc2 || first > 0xf4 || bytes.len < len)
        return 0;
    uint32_t code = first & (0x7fu >> len);
    for (size_t i = 1; i < len; i++) {
        if ((bytes.data[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes.data[i] & 0x3fu);
    }
    bool overlong = code < (len == 4 ? 0x10000u : len == 3 ? 0x800u : 0x80u);
    return overlong || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? 0 : len;
}

const char *text_detect_encoding(struct span start)
{
    const struct {
        struct span mark;
        const char *name;
    } marks[] = {
        {SPAN("\xef\xbb\xbf"), "UTF-8"}, {SPAN("\xff\xfe\0\0"), "UTF-32LE"}, {SPAN("\0\0\xfe\xff"), "UTF-32BE"},
        {SPAN("\xff\xfe"), "UTF-16LE"},  {SPAN("\xfe\xff"), "UTF-16BE"},
    };

    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (span_starts(start, marks[i].mark))
            return marks[i].name;
    if (start.len >= 4 && !start.data[0] != !start.data[1] && !start.data[0] == !start.data[2])
        return start.data[0] ? "UTF-16LE" : "UTF-16BE";
    return "UTF-8";
}

static int convert_to_utf8(const char *path, const char *encoding, struct buffer *text)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return log_errno("%s: cannot read %s", path, encoding);

    struct buffer converted = {0};
    size_t in_left = text->len;
    size_t out_left = 2 * text->len;
    char *in = (char *)text->data;
    char *out = (char *)buffer_reserve(&converted, out_left + 1);
    int error = 0;

    if (iconv(converter, &in, &in_left, &out, &out_left) == (size_t)-1)
        error = log_fail(-EILSEQ, "%s: byte %zu is not valid %s; save the file as UTF-8", path, text->len - in_left,
                         encoding);
    iconv_close(converter);
    converted.len = 2 * text->len - out_left;
    buffer_free(text);
    *text = converted;
    return error;
}

/* Checks the characters, unifies line ends and drops byte-order marks, also those that joining files leaves. */
static int clean_up(const char *path, struct buffer *text, size_t *line)
{
    uint8_t *out = text->data;
    const uint8_t *end = text->data + text->len;

    for (const uint8_t *in = text->data; in < end;) {
        if (LIKELY(*in >= ' ' && *in < 0x7f)) {
            *out++ = *in++;
            continue;
        }
        struct span rest = {in, (size_t)(end - in)};
        size_t len = *in ? text_utf8_length(rest) : 0;
        if (!len)
            return log_fail(-EILSEQ, "%s:%zu: byte 0x%02x is not UTF-8 text; save the file as text in UTF-8", path,
                            *line, *in);
        if (*in == '\r' || *in == '\n') {
            len += span_starts(rest, SPAN("\r\n"));
            *out++ = '\n';
            ++*line;
        } else if (!span_starts(rest, SPAN("\xef\xbb\xbf")) && !span_equal(rest, SPAN("\x1a"))) {
            out = (uint8_t *)memmove(out, in, len) + len;
        }
        in += len;
    }
    text->len = (size_t)(out - text->data);
    *buffer_reserve(text, 1) = '\0';
    return 0;
}

static int decode(const char *path, struct buffer *text, size_t *line)
{
    const char *encoding = *line == 1 ? text_detect_encoding(buffer_span(text)) : "UTF-8";

    if (*line == 1 && span_starts(buffer_span(text), SPAN("PK\x03\x04")))
        return log_fail(-EILSEQ, "%s: this is a workbook or an archive, not text; export it as CSV", path);
    int error = strcmp(encoding, "UTF-8") != 0 ? convert_to_utf8(path, encoding, text) : 0;
    return error ? error : clean_up(path, text, line);
}

int text_load(const char *path, size_t size_max, struct buffer *text)
{
    *text = (struct buffer){0};
    int error = file_read_all(path, size_max, text);
    if (!error)
        error = decode(path, text, &(size_t){1});
    if (error)
        buffer_free(text);
    return error;
}

/* How much of what has been read can be decoded by itself. */
static size_t whole_lines_len(struct span text, size_t newest)
{
    if (text.len < PIECE_SIZE || strcmp(text_detect_encoding(text), "UTF-8") != 0)
        return 0;
    const uint8_t *last = memrchr(text.data + text.len - newest, '\n', newest);
    return last ? (size_t)(last + 1 - text.data) : 0;
}

int text_read_pieces(const char *path, size_t size_max, int (*take)(void *context, struct span piece), void *context)
{
    struct buffer piece = {0};
    struct buffer rest = {0};
    size_t total = 0;
    size_t line = 1;
    int fd = file_open_input(path);
    int error = fd < 0 ? fd : 0;

    for (ssize_t got = 1; got && !error;) {
        if ((got = file_read(fd, buffer_reserve(&piece, PIECE_SIZE), PIECE_SIZE)) < 0 ||
            (total += (size_t)got) > size_max) {
            error = got < 0 ? log_errno("cannot read %s", path)
                            : log_fail(-EFBIG, "%s is larger than %zu MiB", path, size_max / MIB);
            break;
        }
        piece.len += (size_t)got;
        size_t len = got ? whole_lines_len(buffer_span(&piece), (size_t)got) : piece.len;
        if (got && !len)
            continue;
        buffer_append(&rest, span_after(buffer_span(&piece), len));
        piece.len = len;
        if (!(error = decode(path, &piece, &line)))
            error = take(context, buffer_span(&piece));
        piece.len = 0;
        buffer_append(&piece, buffer_span(&rest));
        rest.len = 0;
    }
    if (fd >= 0)
        close(fd);
    buffer_free(&piece);
    buffer_free(&rest);
    return error;
}

struct span text_trim(struct span text)
{
    const struct span no_break = SPAN("\xc2\xa0");
    for (;;) {
        text = span_trim(text);
        if (span_starts(text, no_break))
            text = span_after(text, no_break.len);
        else if (text.len >= no_break.len && span_equal(span_after(text, text.len - no_break.len), no_break))
            text.len -= no_break.len;
        else
            return text;
    }
}

int text_choose(struct span word, const char *const *choices)
{
    for (int i = 0; choices[i]; i++)
        if (span_equal_nocase(word, span_of(choices[i])))
            return i;
    return -ENOENT;
}

bool text_matches(const char *pattern, struct span word)
{
    struct span wanted = span_of(pattern);

    if (wanted.len && wanted.data[wanted.len - 1] == '*')
        return span_starts_nocase(word, span_head(wanted, wanted.len - 1));
    return span_equal_nocase(word, wanted);
}

bool text_matches_any(const struct string_list *patterns, struct span word)
{
    for (size_t i = 0; word.len && i < patterns->count; i++)
        if (text_matches(patterns->items[i], word))
            return true;
    return false;
}

static size_t edit_distance(struct span a, struct span b)
{
    size_t row[SUGGEST_LEN_MAX + 1];

    for (size_t j = 0; j <= b.len; j++)
        row[j] = j;
    for (size_t i = 1; i <= a.len; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b.len; j++) {
            size_t replace = diagonal + (ascii_lower(a.data[i - 1]) != ascii_lower(b.data[j - 1]));
            diagonal = row[j];
            row[j] = min_size(replace, min_size(row[j], row[j - 1]) + 1);
        }
    }
    return row[b.len];
}

void text_suggest(struct suggestion *suggestion, const char *candidate)
{
    struct span word = span_head(span_of(suggestion->word), SUGGEST_LEN_MAX);
    size_t distance = edit_distance(word, span_head(span_of(candidate), SUGGEST_LEN_MAX));

    if (distance <= max_u64(2, word.len / 3) && (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}
