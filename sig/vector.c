#include "sig/vector.h"

#include <errno.h>

#include "common/number.h"
#include "common/text.h"

enum parameter {
    P_ICID,
    P_GATEWAY,
    P_LIST,
    P_ITEM,
    P_SIGNALLING,
    P_ID,
    P_FLOWS
};

static const char *const names[] = {"icid-value", "icid",    "ggsn",    "pdngw", "pdp-info", "eps-info", "pdp-item",
                                    "eps-item",   "pdp-sig", "eps-sig", "gcid",  "ecid",     "flow-id",  NULL};

struct parser {
    struct vector *vector;
    struct address gateway;
    struct vector_bearer item;
    bool has_id, has_signalling, is_signalling, failed;
};

/* Up to a semicolon, or in a list a comma, that is outside quotes and brackets. */
static struct span next_parameter(struct parser *parser, struct span *rest, bool in_list)
{
    bool is_quoted = false;
    int depth = 0;
    size_t len = 0;

    for (; len < rest->len; len++) {
        uint8_t c = rest->data[len];
        if (!is_quoted && !depth && (c == ';' || (in_list && c == ',')))
            break;
        is_quoted ^= c == '"';
        depth += is_quoted ? 0 : (c == '(' || c == '{') - (c == ')' || c == '}');
    }
    parser->failed |= is_quoted || depth;
    struct span parameter = span_head(*rest, len);
    *rest = span_after(*rest, len + 1);
    return parameter;
}

static struct span unwrap(struct span text, uint8_t open, uint8_t close)
{
    bool is_wrapped = text.len > 1 && text.data[0] == open && text.data[text.len - 1] == close;

    return is_wrapped ? span_trim((struct span){text.data + 1, text.len - 2}) : text;
}

static void end_item(struct parser *parser)
{
    struct vector *vector = parser->vector;

    parser->item.key.gateway = parser->gateway;
    if (parser->has_id && !parser->is_signalling) {
        parser->failed |= vector->count == VECTOR_BEARERS_MAX || !address_is_set(&parser->gateway);
        if (!parser->failed)
            vector->bearers[vector->count++] = parser->item;
    }
    parser->item = (struct vector_bearer){0};
    parser->has_id = parser->has_signalling = parser->is_signalling = false;
}

/* ({line,flow},...), or in the early form lines, each perhaps in the upper half of a number with its flow. */
static void read_flows(struct parser *parser, struct span list)
{
    for (list = unwrap(list, '(', ')'); list.len;) {
        struct span flow = unwrap(span_trim(next_parameter(parser, &list, true)), '{', '}');
        uint64_t line = 0;

        parser->failed |= number_parse(span_trim(span_cut(&flow, ',')), UINT32_MAX, &line) < 0;
        line = line > UINT16_MAX ? line >> 16 : line;
        if (line && line <= MEDIA_LINES_MAX)
            parser->item.lines |= (uint8_t)(1u << (line - 1));
    }
}

static void read_parameter(struct parser *parser, int kind, struct span value)
{
    uint64_t id = 0;

    if ((kind == P_GATEWAY && address_is_set(&parser->gateway)) || kind == P_ITEM ||
        (kind == P_SIGNALLING && parser->has_signalling) || (kind == P_ID && parser->has_id))
        end_item(parser);
    if (kind == P_ICID && !parser->vector->icid.len) {
        parser->vector->icid = value;
    } else if (kind == P_GATEWAY) {
        parser->failed |= address_parse(unwrap(value, '[', ']'), &parser->gateway) < 0;
    } else if (kind == P_SIGNALLING) {
        parser->has_signalling = true;
        parser->is_signalling = span_equal_nocase(value, SPAN("yes"));
    } else if (kind == P_ID) {
        value = span_after(value, span_starts_nocase(value, SPAN("0x")) ? 2 : 0);
        parser->failed |= number_parse_hex(value, UINT32_MAX, &id) < 0;
        parser->item.key.charging_id = (uint32_t)id;
        parser->has_id = true;
    } else if (kind == P_FLOWS) {
        read_flows(parser, value);
    }
}

/* Returns its kind, or -1 for one that is not ours to read. */
static int split_parameter(struct parser *parser, struct span *rest, bool in_list, struct span *value)
{
    *value = next_parameter(parser, rest, in_list);
    int position = text_choose(span_trim(span_cut(value, '=')), names);

    *value = unwrap(span_trim(*value), '"', '"');
    return position < 0 || parser->failed ? -1 : position / 2;
}

int vector_parse(struct span text, struct vector *vector)
{
    struct parser parser = {vector, .failed = text.len > VECTOR_LEN_MAX};
    struct span value;
    struct span inner;

    vector->icid = SPAN_NONE;
    vector->count = 0;
    while (text.len && !parser.failed) {
        int kind = split_parameter(&parser, &text, false, &value);

        read_parameter(&parser, kind, value);
        while (kind == P_LIST && value.len && !parser.failed) {
            int inner_kind = split_parameter(&parser, &value, true, &inner);
            read_parameter(&parser, inner_kind, inner);
        }
    }
    end_item(&parser);
    if (!parser.failed && vector->icid.len)
        return 0;
    vector->count = 0;
    return -EINVAL;
}

static void write_address(struct buffer *out, const char *name, const struct address *address)
{
    buffer_printf(out, address_is_v4(address) ? ";%s=%s" : ";%s=[%s]", name, address_text(address).text);
}

/* Each line has two flows, RTP and RTCP. */
static void write_flows(struct buffer *out, enum vector_form form, unsigned lines)
{
    const char *lead = ";flow-id=(";

    for (unsigned line = 1; line <= MEDIA_LINES_MAX; line++) {
        if (!(lines >> (line - 1) & 1))
            continue;
        if (form == FORM_EARLY)
            buffer_printf(out, ";flow-id=%u", line);
        else
            buffer_printf(out, "%s{%u,1},{%u,2}", lead, line, line);
        lead = ",";
    }
    if (lines && form != FORM_EARLY)
        buffer_append(out, SPAN(")"));
}

static void write_icid(struct buffer *out, struct span icid)
{
    bool is_token = true;

    icid = span_head(icid, text_plain_len(icid));
    for (size_t i = 0; i < icid.len; i++)
        is_token = is_token && (ascii_is_alnum(icid.data[i]) || strchr("-._+", icid.data[i]));
    buffer_printf(out, is_token ? "icid-value=%.*s" : "icid-value=\"%.*s\"", (int)icid.len, icid.data);
}

void vector_write(const struct vector *vector, enum vector_form form, const struct address *origin, const char *token,
                  struct buffer *out)
{
    const char *kind = form == FORM_EPS ? "eps" : "pdp";

    write_icid(out, vector->icid);
    if (origin)
        write_address(out, "icid-generated-at", origin);
    for (size_t i = 0; i < vector->count; i++) {
        const struct vector_bearer *bearer = &vector->bearers[i];
        bool is_first = !i || !address_equal(&bearer->key.gateway, &bearer[-1].key.gateway);
        bool is_last = i + 1 == vector->count || !address_equal(&bearer->key.gateway, &bearer[1].key.gateway);

        if (is_first)
            write_address(out, form == FORM_EPS ? "pdngw" : "ggsn", &bearer->key.gateway);
        if (is_first && form == FORM_GPRS)
            buffer_printf(out, ";auth-token=%s", token);
        if (form == FORM_EARLY) {
            buffer_printf(out, ";pdp-sig=no;gcid=%08X;auth-token=%s", bearer->key.charging_id, token);
        } else {
            if (is_first)
                buffer_printf(out, ";%s-info=", kind);
            buffer_printf(out, "%c%s-item=%zu;%s-sig=no;%ccid=%08X", is_first ? '"' : ',', kind, i + 1, kind,
                          form == FORM_EPS ? 'e' : 'g', bearer->key.charging_id);
        }
        write_flows(out, form, bearer->lines);
        if (is_last && form != FORM_EARLY)
            buffer_append(out, SPAN("\""));
    }
}
