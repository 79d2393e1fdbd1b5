/* IP addresses and prefixes. IPv4 is held in its IPv6-mapped form; all zeros means no address. */
#pragma once

#include <endian.h>

#include "common/hash.h"

#define ADDRESS_TEXT_MAX 46
#define ADDRESS_V4_OFFSET 12

struct address {
    union {
        uint8_t bytes[16];
        uint64_t words[2];
    };
};

struct prefix {
    struct address base;
    uint8_t length; /* of the 128 bits, so an IPv4 /24 has 120 */
};

struct prefix_list {
    struct prefix *items;
    size_t count;
};

static inline struct address address_from_v4(const uint8_t *bytes)
{
    return (struct address){.words = {0, htobe64((uint64_t)0xffff << 32 | load_be32(bytes))}};
}

static inline struct address address_from_v6(const uint8_t *bytes)
{
    struct address address;
    memcpy(address.bytes, bytes, sizeof address.bytes);
    return address;
}

static inline bool address_is_v4(const struct address *address)
{
    return !address->words[0] && be64toh(address->words[1]) >> 32 == 0xffff;
}

static inline bool address_is_set(const struct address *address)
{
    return address->words[0] || address->words[1];
}

static inline bool address_equal(const struct address *a, const struct address *b)
{
    return !((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]));
}

static inline uint64_t address_hash(uint64_t seed, const struct address *address)
{
    return hash_add(hash_add(seed, be64toh(address->words[0])), be64toh(address->words[1]));
}

static inline struct address address_loopback(void)
{
    return address_from_v4((const uint8_t[]){127, 0, 0, 1});
}

/* RFC 1918, RFC 6598 or unique local. */
static inline bool address_is_loopback(const struct address *address)
{
    return address_is_v4(address) ? address->bytes[ADDRESS_V4_OFFSET] == 127
                                  : !address->words[0] && be64toh(address->words[1]) == 1;
}

static inline bool address_is_private(const struct address *address)
{
    if (!address_is_v4(address))
        return (address->bytes[0] & 0xfe) == 0xfc;
    uint32_t v4 = load_be32(address->bytes + ADDRESS_V4_OFFSET);
    return (v4 >> 24 == 10) | (v4 >> 20 == 0xac1) | (v4 >> 16 == 0xc0a8) | (v4 >> 22 == 0x191);
}
int address_parse(struct span text, struct address *address);
/* Writes fewer than ADDRESS_TEXT_MAX characters with no terminator, and returns their end. */
char *address_format(char *out, const struct address *address);

struct address_text {
    char text[ADDRESS_TEXT_MAX];
};
struct address_text address_text(const struct address *address);

struct prefix prefix_of(const struct address *address, unsigned length);
/* ADDRESS or ADDRESS/LENGTH. Bits beyond the length are cleared. */
int prefix_parse(struct span text, struct prefix *prefix);
bool prefix_contains(const struct prefix *prefix, const struct address *address);
bool prefix_list_contains(const struct prefix_list *list, const struct address *address);

static inline bool prefix_equal(const struct prefix *a, const struct prefix *b)
{
    return a->length == b->length && address_equal(&a->base, &b->base);
}
