/* Telephone numbers in URIs and identity headers (RFC 3966, 3325, 5502 and 4694). */
#include "common/number.h"
#include "sig/sip/call.h"

/* The user part of a SIP URI can have parameters of its own, as a tel URI has. */
static struct span subscriber_of(su_home_t *home, const url_t *url)
{
    char *whole = su_sprintf(home, "%s;%s", url->url_user ? url->url_user : "", url->url_params ? url->url_params : "");

    return span_of(url->url_type == url_tel || url->url_type == url_sip || url->url_type == url_sips
                       ? url_unescape(whole, whole)
                       : NULL);
}

static bool find_parameter(struct span list, struct span name, struct span *value)
{
    while (list.len) {
        struct span parameter = span_cut(&list, ';');
        if (span_equal_nocase(span_trim(span_cut(&parameter, '=')), name)) {
            *value = span_trim(parameter);
            return true;
        }
    }
    return false;
}

static bool looks_like_number(struct span text)
{
    return text.len && (text.data[0] == '+' || text.data[0] == '(' || ascii_is_digit(text.data[0]));
}

/* The first of a header's addresses that is a number. */
static struct span number_in(su_home_t *home, const sip_contact_t *address)
{
    for (; address; address = address->m_next) {
        struct span subscriber = subscriber_of(home, address->m_url);
        if (looks_like_number(subscriber))
            return span_cut(&subscriber, ';');
    }
    return SPAN_NONE;
}

static void read_header(su_home_t *home, const sip_unknown_t *header, struct sip_invitation *invitation)
{
    struct span name = span_of(header->un_name);

    if (span_equal_nocase(name, SPAN("P-Asserted-Identity")) && !invitation->caller.len) {
        invitation->caller = number_in(home, sip_contact_make(home, header->un_value));
    } else if (span_equal_nocase(name, SPAN("P-Served-User"))) {
        const sip_contact_t *served = sip_contact_make(home, header->un_value);
        invitation->served = number_in(home, served);
        struct span session_case = span_of(served ? msg_params_find(served->m_params, "sescase") : NULL);
        invitation->is_terminating = span_equal_nocase(session_case, SPAN("term"));
    }
}

/* Each header may tell of the same diversions, so the higher count holds. */
static void read_diversions(su_home_t *home, const sip_unknown_t *header, struct sip_invitation *invitation)
{
    uint32_t counts[2] = {0};
    uint64_t counter;

    for (; header; header = header->un_next) {
        int kind = text_choose(span_of(header->un_name), (const char *const[]){"Diversion", "History-Info", NULL});
        for (const sip_contact_t *entry = kind < 0 ? NULL : sip_contact_make(home, header->un_value); entry;
             entry = entry->m_next) {
            struct span index = span_of(msg_params_find(entry->m_params, "index"));
            if (!kind)
                counts[0] += number_parse(span_of(msg_params_find(entry->m_params, "counter")), 99, &counter)
                                 ? 1
                                 : (uint32_t)counter;
            else
                counts[1] += url_has_param(entry->m_url, "cause") != 0;
            if (kind && index.len && strspn((const char *)index.data, "0123456789.") == index.len)
                invitation->history_index = index;
        }
    }
    invitation->diversions = (uint32_t)max_u64(counts[0], counts[1]);
}

void identity_add_headers(msg_t *message, const char *lines)
{
    su_home_t *home = msg_home(message);

    for (struct span rest = span_of(lines); rest.len;) {
        struct span line = span_trim(span_cut(&rest, '\n'));
        sip_unknown_t *same = span_starts(line, SPAN("Diversion:")) ? sip_object(message)->sip_unknown : NULL;
        while (same && strcasecmp(same->un_name, "Diversion") != 0)
            same = same->un_next;
        if (same) {
            span_cut(&line, ' ');
            same->un_value = su_sprintf(home, "%.*s, %s", (int)line.len, line.data, same->un_value);
            msg_fragment_clear(same->un_common);
        } else {
            sip_add_tl(message, sip_object(message),
                       SIPTAG_HEADER_STR(su_strndup(home, (const char *)line.data, (isize_t)line.len)), TAG_END());
        }
    }
}

void identity_read(su_home_t *home, const sip_t *invite, struct sip_invitation *invitation)
{
    const url_t *url = invite->sip_request->rq_url;
    struct span parameters = subscriber_of(home, url);
    struct span service = span_of(url_as_string(home, url));

    invitation->is_emergency =
        span_equal_nocase(service, SPAN("urn:service:sos")) || span_starts_nocase(service, SPAN("urn:service:sos."));
    invitation->callee = span_cut(&parameters, ';');
    invitation->has_npdi = find_parameter(parameters, SPAN("npdi"), &(struct span){0});
    find_parameter(parameters, SPAN("phone-context"), &invitation->callee_context);
    find_parameter(parameters, SPAN("rn"), &invitation->routing_number);
    find_parameter(parameters, SPAN("rn-context"), &invitation->routing_context);
    for (const sip_unknown_t *header = invite->sip_unknown; header; header = header->un_next)
        read_header(home, header, invitation);
    read_diversions(home, invite->sip_unknown, invitation);
}

/* Each with its semicolon, leaving out those that describe the number as it was dialled. */
static const char *other_parameters(su_home_t *home, struct span list)
{
    static const char *const replaced[] = {"npdi", "rn", "rn-context", "phone-context", "user", NULL};
    const char *kept = "";

    while (list.len) {
        struct span parameter = span_cut(&list, ';');
        if (parameter.len && text_choose(span_head(parameter, span_find(parameter, '=')), replaced) < 0)
            kept = su_sprintf(home, "%s;%.*s", kept, (int)parameter.len, parameter.data);
    }
    return kept;
}

url_t *identity_target_uri(su_home_t *home, const url_t *original, const struct sip_target *target)
{
    struct span own = span_of(original->url_user);
    const char *outer = other_parameters(home, span_of(original->url_params));

    span_cut(&own, ';');
    const char *subscriber =
        su_sprintf(home, "%s%s%s%s%s", target->number, other_parameters(home, own), target->has_npdi ? ";npdi" : "",
                   *target->routing_number ? ";rn=" : "", target->routing_number);
    if (original->url_type == url_tel)
        return url_format(home, "tel:%s%s", subscriber, outer);
    return url_format(home, "%s:%s@%s%s%s;user=phone%s", original->url_scheme, subscriber, original->url_host,
                      original->url_port ? ":" : "", original->url_port ? original->url_port : "", outer);
}
