/*
 * Binary formats that are described once: the same calls write a struct or read it back. Numbers take seven bits a
 * byte, lowest first, and text follows its length.
 */
#pragma once

#include "common/bearer.h"
#include "common/memory.h"

/* Set `out` to write, or `in` to read. After reading, check `in.failed`. */
struct codec {
    struct buffer *out;
    struct reader in;
};

/* Returns `value` when writing, and what was read, which must be at most `max`, when reading. */
uint64_t codec_number(struct codec *codec, uint64_t value, uint64_t max);
void codec_bytes(struct codec *codec, void *bytes, size_t len);
void codec_text(struct codec *codec, char *text, size_t size);
void codec_prefix(struct codec *codec, struct prefix *prefix);
void codec_bearer(struct codec *codec, struct bearer *bearer);

#define CODE_UP_TO(codec, member, max) ((member) = (__typeof__(member))codec_number(codec, (uint64_t)(member), max))
/* For unsigned members, bools and 64-bit signed ones. */
#define CODE(codec, member) CODE_UP_TO(codec, member, (uint64_t)(__typeof__(member))-1)
#define CODE_TEXT(codec, member) codec_text(codec, member, sizeof(member))
