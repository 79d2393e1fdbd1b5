#include "dataplane/rules/list_file.h"

#include <errno.h>

#include "common/log.h"
#include "common/text.h"

#define FILE_MAX (256 * MIB)

static struct span next_entry(struct span *line)
{
    size_t len = 0;

    while (len < line->len && line->data[len] != ',' && line->data[len] != ';' && line->data[len] != '\t' &&
           line->data[len] != '|')
        len++;
    struct span entry = text_trim(span_head(*line, len));
    *line = span_after(*line, len + 1);
    if (entry.len >= 2 && (entry.data[0] == '"' || entry.data[0] == '\'') && entry.data[entry.len - 1] == entry.data[0])
        entry = text_trim((struct span){entry.data + 1, entry.len - 2});
    return entry;
}

/* Words, as against a name or an address, even a mistyped one. */
static bool is_title(struct span line)
{
    struct span first = SPAN_NONE;

    while (line.len && !first.len)
        first = next_entry(&line);
    struct span word = span_cut(&first, ' ');
    word.len -= word.len && !ascii_is_alnum(word.data[word.len - 1]) &&
                !span_starts(span_after(word, word.len - 2), SPAN("::"));
    return span_find(word, '.') == word.len && span_find(word, ':') == word.len;
}

int list_file_read(const char *path, const struct list_reader *reader)
{
    struct buffer text;
    int error = text_load(path, FILE_MAX, &text);
    bool started = false;
    size_t lines = 0;

    for (struct span rest = buffer_span(&text); reader->reserve && rest.len; lines++)
        span_cut(&rest, '\n');
    if (reader->reserve)
        reader->reserve(reader->context, lines);

    struct span rest = buffer_span(&text);
    for (size_t number = 1; rest.len && !error; number++) {
        struct span line = span_cut(&rest, '\n');
        line = span_cut(&line, '#');
        started = started || !is_title(line);
        while (started && line.len && !error) {
            struct span entry = next_entry(&line);
            if (entry.len && reader->add(reader->context, entry) < 0)
                error = log_fail(-EINVAL, "%s:%zu: expected %s, found \"%.*s\"", path, number, reader->expected,
                                 (int)min_size(entry.len, 80), entry.data);
        }
    }
    buffer_free(&text);
    return error;
}
