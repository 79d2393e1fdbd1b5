#include "common/url.h"

#include "common/number.h"

#define SCHEME_MAX 16

static size_t scheme_len(struct span url)
{
    size_t len = 0;
    while (len < min_size(url.len, SCHEME_MAX) && ascii_is_alnum(url.data[len]))
        len++;
    return len && span_starts(span_after(url, len), SPAN("://")) ? len + 3 : 0;
}

bool url_is_absolute(struct span url)
{
    return scheme_len(url);
}

struct span url_authority(struct span url)
{
    size_t start = scheme_len(url);
    struct span rest = span_after(url, start);
    size_t len = 0;

    while (start && len < rest.len && !strchr("/?#\\", rest.data[len]))
        len++;
    return span_head(rest, len);
}

/* Leaves the port in `authority`. */
static struct span cut_host(struct span *authority)
{
    while (span_find(*authority, '@') < authority->len)
        span_cut(authority, '@');
    if (!span_starts(*authority, SPAN("[")))
        return span_cut(authority, ':');
    struct span host = span_after(span_cut(authority, ']'), 1);
    span_cut(authority, ':');
    return host;
}

struct span url_host(struct span authority)
{
    struct span host = cut_host(&authority);
    if (host.len && host.data[host.len - 1] == '.')
        host.len--;
    return host;
}

uint16_t url_port(struct span authority)
{
    uint64_t port = 0;
    cut_host(&authority);
    number_parse(authority, UINT16_MAX, &port);
    return (uint16_t)port;
}
