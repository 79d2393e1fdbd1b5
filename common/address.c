#include "common/address.h"

#include <arpa/inet.h>
#include <errno.h>

#include "common/number.h"

int address_parse(struct span text, struct address *address)
{
    char terminated[ADDRESS_TEXT_MAX];
    uint8_t v4[4];

    if (text.len >= sizeof terminated || span_find(text, 0) < text.len)
        return -EINVAL;
    span_to_string(text, terminated, sizeof terminated);
    if (inet_pton(AF_INET, terminated, v4) == 1) {
        *address = address_from_v4(v4);
        return 0;
    }
    return inet_pton(AF_INET6, terminated, address->bytes) == 1 ? 0 : -EINVAL;
}

char *address_format(char *out, const struct address *address)
{
    if (!address_is_v4(address)) {
        inet_ntop(AF_INET6, address->bytes, out, ADDRESS_TEXT_MAX);
        return out + strlen(out);
    }
    for (size_t i = ADDRESS_V4_OFFSET; i < sizeof address->bytes; i++) {
        out = number_format(out, address->bytes[i]);
        *out++ = '.';
    }
    return out - 1;
}

struct address_text address_text(const struct address *address)
{
    struct address_text result;
    *address_format(result.text, address) = '\0';
    return result;
}

static uint64_t leading_ones(unsigned count)
{
    return htobe64(count >= 64 ? UINT64_MAX : ~(UINT64_MAX >> count));
}

struct prefix prefix_of(const struct address *address, unsigned length)
{
    struct prefix prefix = {*address, (uint8_t)length};
    prefix.base.words[0] &= leading_ones(length);
    prefix.base.words[1] &= leading_ones(length > 64 ? length - 64 : 0);
    return prefix;
}

int prefix_parse(struct span text, struct prefix *prefix)
{
    struct span rest = text;
    struct span base = span_cut(&rest, '/');
    struct address address;

    if (address_parse(base, &address) < 0)
        return -EINVAL;
    uint64_t width = span_find(base, ':') < base.len ? 128 : 32;
    uint64_t length = width;
    if (base.len < text.len && number_parse(rest, width, &length) < 0)
        return -EINVAL;
    *prefix = prefix_of(&address, (unsigned)(length + 128 - width));
    return 0;
}

bool prefix_contains(const struct prefix *prefix, const struct address *address)
{
    struct prefix cut = prefix_of(address, prefix->length);
    return address_equal(&cut.base, &prefix->base) && address_is_v4(address) == address_is_v4(&prefix->base);
}

bool prefix_list_contains(const struct prefix_list *list, const struct address *address)
{
    for (size_t i = 0; i < list->count; i++)
        if (prefix_contains(&list->items[i], address))
            return true;
    return false;
}
