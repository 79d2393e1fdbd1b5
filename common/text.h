/* Text files as people save them, and the rules of UTF-8. */
#pragma once

#include <endian.h>

#include "common/memory.h"

/*
 * Reads a file (`-` is standard input) in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark and with any line
 * ends. The result is valid UTF-8 with \n line ends, followed by a terminator that its length leaves out.
 */
int text_load(const char *path, size_t size_max, struct buffer *text);

/* The same in pieces of whole lines, so that a long file in UTF-8 need not fit in memory. Stops at the first failure.
 */
int text_read_pieces(const char *path, size_t size_max, int (*take)(void *context, struct span piece), void *context);

/* The encoding that the first bytes of a file show, as iconv names it. */
const char *text_detect_encoding(struct span start);

/* The length of the valid UTF-8 character that `bytes` starts with, or 0. */
size_t text_utf8_length(struct span bytes);

/* How many of the first bytes a JSON string holds as they are: ASCII from the space up, but no quote or backslash. */
static inline size_t text_plain_len(struct span text)
{
    const uint64_t ones = 0x0101010101010101u;
    size_t len = 0;

    for (uint64_t word; len + sizeof word <= text.len; len += sizeof word) {
        memcpy(&word, text.data + len, sizeof word);
        word = le64toh(word);
        uint64_t wrapped = (word - ones * ' ') | ((word ^ ones * '"') - ones) | ((word ^ ones * '\\') - ones);
        uint64_t others = (word | wrapped) & ones * 0x80;
        if (others)
            return len + (size_t)__builtin_ctzll(others) / 8;
    }
    while (len < text.len && text.data[len] >= ' ' && text.data[len] < 0x80 && text.data[len] != '"' &&
           text.data[len] != '\\')
        len++;
    return len;
}

/* Also removes no-break spaces. */
struct span text_trim(struct span text);

/* The position of `word` among NULL-terminated `choices`, ignoring case, or -ENOENT. */
int text_choose(struct span word, const char *const *choices);

struct string_list {
    const char **items;
    size_t count;
};

/* Whether `word` is `pattern`, ignoring case. A pattern that ends in * stands for all that start like it. */
bool text_matches(const char *pattern, struct span word);
/* An empty word matches nothing. */
bool text_matches_any(const struct string_list *patterns, struct span word);

/* Finds what a misspelt word was meant to be: offer every candidate, then read `best`, which may stay NULL. */
struct suggestion {
    const char *word;
    const char *best;
    size_t distance;
};
void text_suggest(struct suggestion *suggestion, const char *candidate);
