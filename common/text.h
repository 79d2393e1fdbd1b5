/* Text files as people save them, and the rules of UTF-8. */
#pragma once

#include "common/memory.h"

/*
 * Reads a file (`-` is standard input) in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark and with any line
 * ends. The result is valid UTF-8 with \n line ends, followed by a terminator that its length leaves out.
 */
int text_load(const char *path, size_t size_max, struct buffer *text);

/* The encoding that the first bytes of a file show, as iconv names it. */
const char *text_detect_encoding(struct span start);

/* The length of the valid UTF-8 character that `bytes` starts with, or 0. */
size_t text_utf8_length(struct span bytes);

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
