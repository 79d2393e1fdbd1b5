#include "sig/enum/naptr.h"

#include <arpa/nameser.h>
#include <errno.h>
#include <regex.h>
#include <stdio.h>

#include "common/text.h"

#define GROUPS 10
#define URI_MAX 512
#define RECORDS_MAX 32
#define SOA_MINIMUM_LEN 4

/* Repetition counts and back-references can take the regex library minutes, and no number needs them. */
static bool is_tame(const char *pattern)
{
    size_t repeats = 0;

    for (const char *at = pattern; *at; at++) {
        if (*at == '{' || (*at == '\\' && ascii_is_digit(at[1])))
            return false;
        repeats += *at == '*' || *at == '+';
    }
    return repeats <= 8;
}

static struct span cut_part(struct span *rest, uint8_t delimiter)
{
    size_t len = 0;

    while (len < rest->len && rest->data[len] != delimiter)
        len += rest->data[len] == '\\' ? 2 : 1;
    struct span part = span_head(*rest, len);
    *rest = span_after(*rest, len + 1);
    return part;
}

/* Applies !pattern!replacement! to the number. The length of the URI, 0 when it does not match, or -EBADMSG. */
static ssize_t rewrite(struct span rule, const char *subject, uint8_t uri[URI_MAX])
{
    struct span rest = span_after(rule, 1);
    char pattern[256];
    regmatch_t groups[GROUPS];
    regex_t regex;
    size_t len = 0;

    if (!rule.len)
        return -EBADMSG;
    span_to_string(cut_part(&rest, rule.data[0]), pattern, sizeof pattern);
    struct span replacement = cut_part(&rest, rule.data[0]);
    if (!replacement.len || !is_tame(pattern) || regcomp(&regex, pattern, REG_EXTENDED))
        return -EBADMSG;
    bool matches = !regexec(&regex, subject, GROUPS, groups, 0);
    regfree(&regex);
    for (size_t i = 0; matches && i < replacement.len; i++) {
        bool is_escaped = replacement.data[i] == '\\' && i + 1 < replacement.len;
        struct span piece = {replacement.data + (i += is_escaped), 1};
        if (is_escaped && ascii_is_digit(*piece.data)) {
            regmatch_t group = groups[*piece.data - '0'];
            piece = group.rm_so < 0 ? SPAN_NONE
                                    : span_after(span_head(span_of(subject), (size_t)group.rm_eo), (size_t)group.rm_so);
        }
        if (len + piece.len > URI_MAX)
            return -EBADMSG;
        span_put(uri + len, piece);
        len += piece.len;
    }
    return (ssize_t)len;
}

static int read_uri(struct span uri, char *routing_number)
{
    struct span values[2] = {0};

    for (struct span list = span_cut(&uri, '@'); list.len;) {
        struct span value = span_cut(&list, ';');
        int name = text_choose(span_cut(&value, '='), (const char *const[]){"rn", "rn-context", NULL});
        if (name >= 0)
            values[name] = value;
    }
    *routing_number = '\0';
    return values[0].data && routing_number_parse(values[0], values[1], routing_number) < 0 ? -EBADMSG : 0;
}

/* Takes the record if it is for us, matches, and ranks before `*best`. */
static int consider(const ns_rr *record, const char *subject, uint64_t *best, char *routing_number)
{
    struct reader reader = {{ns_rr_rdata(*record), ns_rr_rdlen(*record)}, false};
    uint64_t rank = reader_number(&reader, 4); /* order, then preference */
    struct span flags = reader_vector(&reader, 1);
    struct span services = reader_vector(&reader, 1);
    struct span rule = reader_vector(&reader, 1);
    uint8_t uri[URI_MAX];

    if (reader.failed)
        return -EBADMSG;
    if (rank >= *best || !span_equal_nocase(flags, SPAN("u")) || !span_starts_nocase(services, SPAN("E2U+")) ||
        !span_contains_nocase(services, SPAN("+pstn:")))
        return 0;
    ssize_t len = rewrite(rule, subject, uri);
    char found[ROUTING_NUMBER_SIZE];
    if (len <= 0 || read_uri((struct span){uri, (size_t)len}, found) < 0)
        return len ? -EBADMSG : 0;
    *best = rank;
    memcpy(routing_number, found, sizeof found);
    return 0;
}

/* RFC 2308: the absence of a record may be cached for as long as the zone's SOA says. */
static uint32_t negative_ttl(ns_msg *message)
{
    ns_rr record;

    for (int i = 0; i < ns_msg_count(*message, ns_s_ns) && !ns_parserr(message, ns_s_ns, i, &record); i++)
        if (ns_rr_type(record) == ns_t_soa && ns_rr_rdlen(record) >= SOA_MINIMUM_LEN)
            return min_u32(ns_rr_ttl(record), load_be32(ns_rr_rdata(record) + ns_rr_rdlen(record) - SOA_MINIMUM_LEN));
    return 0;
}

int naptr_read(struct span bytes, const char *number, struct enum_answer *answer)
{
    char subject[32];
    uint64_t best = UINT64_MAX;
    bool has_bad_record = false;
    ns_msg message;
    ns_rr record;

    snprintf(subject, sizeof subject, "+%s", number);
    if (ns_initparse(bytes.data, (int)bytes.len, &message) < 0 || ns_msg_count(message, ns_s_an) > RECORDS_MAX ||
        (ns_msg_getflag(message, ns_f_rcode) && ns_msg_getflag(message, ns_f_rcode) != ns_r_nxdomain))
        return -EBADMSG;
    *answer = (struct enum_answer){.ttl_s = ns_msg_count(message, ns_s_an) ? INT32_MAX : negative_ttl(&message)};
    for (int i = 0; i < ns_msg_count(message, ns_s_an); i++) {
        if (ns_parserr(&message, ns_s_an, i, &record) < 0)
            return -EBADMSG;
        answer->ttl_s = min_u32(answer->ttl_s, ns_rr_ttl(record));
        has_bad_record |=
            ns_rr_type(record) == ns_t_naptr && consider(&record, subject, &best, answer->routing_number) < 0;
    }
    return has_bad_record && best == UINT64_MAX ? -EBADMSG : 0;
}
