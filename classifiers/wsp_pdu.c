#include "classifiers/wsp_pdu.h"

#include <errno.h>

#include "classifiers/mms.h"

#define FIRST_GET 0x40
#define FIRST_POST 0x60
#define LENGTH_QUOTE 31
#define SHORT_INTEGER 0x80
#define MEDIA_MMS (SHORT_INTEGER | 0x3e)
#define UINTVAR_BYTES_MAX 5

const char *wsp_method(uint8_t type)
{
    static const char *const gets[] = {"GET", "OPTIONS", "HEAD", "DELETE", "TRACE"};
    static const char *const posts[] = {"POST", "PUT"};

    if (type >= FIRST_GET && type < FIRST_GET + COUNT_OF(gets))
        return gets[type - FIRST_GET];
    return type >= FIRST_POST && type < FIRST_POST + COUNT_OF(posts) ? posts[type - FIRST_POST] : NULL;
}

static uint64_t read_uintvar(struct reader *reader)
{
    uint64_t value = 0;
    uint8_t byte = 0x80;

    for (int i = 0; i < UINTVAR_BYTES_MAX && byte & 0x80; i++) {
        byte = reader_byte(reader);
        value = value << 7 | (byte & 0x7fu);
    }
    return value;
}

struct span wsp_value(struct reader *reader)
{
    struct span start = reader->rest;
    uint8_t first = reader_byte(reader);

    if (first < LENGTH_QUOTE)
        reader_take(reader, first);
    else if (first == LENGTH_QUOTE)
        reader_take(reader, read_uintvar(reader));
    else if (first < SHORT_INTEGER)
        reader_take(reader, span_find(reader->rest, 0) + 1);
    return span_head(start, start.len - reader->rest.len);
}

/* The content type leads the headers, either bare or after a length when it has parameters. */
static bool is_mms_type(struct span headers)
{
    struct reader reader = {headers, false};

    if (headers.len && headers.data[0] <= LENGTH_QUOTE && reader_byte(&reader) == LENGTH_QUOTE)
        read_uintvar(&reader);
    return span_starts_nocase(reader.rest, SPAN(MMS_MEDIA_TYPE)) || reader_byte(&reader) == MEDIA_MMS;
}

static uint16_t http_status(uint8_t code)
{
    if (code >= 0x60)
        return (uint16_t)(500 + code - 0x60);
    return (uint16_t)(code >= 0x40 ? 400 + code - 0x40 : (code >> 4) * 100 + (code & 15));
}

int wsp_parse(struct span bytes, struct wsp_pdu *pdu)
{
    struct reader reader = {bytes, false};
    uint8_t type = reader_byte(&reader);
    uint64_t uri_len = 0;

    *pdu = (struct wsp_pdu){.method = wsp_method(type)};
    if (pdu->method)
        uri_len = read_uintvar(&reader);
    else if (type == WSP_REPLY)
        pdu->status = http_status(reader_byte(&reader));
    else
        return reader.failed ? -EAGAIN : -EINVAL;

    bool has_body = type == WSP_REPLY || type >= FIRST_POST;
    uint64_t headers_len = has_body ? read_uintvar(&reader) : 0;
    pdu->uri = reader_take(&reader, uri_len);
    pdu->carries_mms = is_mms_type(reader_take(&reader, headers_len));
    pdu->body = has_body ? reader.rest : SPAN_NONE;
    return reader.failed ? -EAGAIN : 0;
}
