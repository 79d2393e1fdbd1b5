#include <errno.h>

#include "sig/cops/message.h"
#include "sig/cops/objects.h"

#define REPORT_FAILURE 2

struct parser {
    const struct pib *pib;
    struct cops_message *message;
    struct address gateway;
    bool has_id, has_name, has_report_type, failed;
};

ssize_t cops_length(struct span bytes)
{
    if (bytes.len < COPS_HEADER_LEN)
        return 0;
    uint32_t len = load_be32(bytes.data + 4);
    return bytes.data[0] >> 4 != COPS_VERSION || len < COPS_HEADER_LEN || len > COPS_MESSAGE_MAX || len % 4
               ? -EINVAL
               : (ssize_t)len;
}

static struct span take_object(struct reader *reader, unsigned *kind)
{
    size_t len = reader_number(reader, 2);

    *kind = (unsigned)reader_number(reader, 2);
    struct span body = reader_take(reader, len < OBJECT_HEADER_LEN ? SIZE_MAX : len - OBJECT_HEADER_LEN);
    reader->rest = span_after(reader->rest, -len % 4);
    return body;
}

/* The contents of a BER value. The types of a PIB are all primitive, with tags of one byte. */
static struct span take_value(struct reader *reader)
{
    reader_byte(reader);
    size_t len = reader_byte(reader);
    reader->failed |= len == 0x80 || len > 0x82;
    return reader_take(reader, len > 0x80 && !reader->failed ? reader_number(reader, len - 0x80) : len);
}

/* False when the instance is of another class. */
static bool find_attribute(struct parser *parser, const struct pib_entry *entry, struct span id, struct span data,
                           struct span *value)
{
    struct reader reader = {data, false};

    if (!span_starts(id, (struct span){entry->class.bytes, entry->class.len}))
        return false;
    for (uint32_t i = 0; i < entry->attribute; i++)
        *value = take_value(&reader);
    parser->failed |= reader.failed;
    return !reader.failed;
}

static uint32_t read_unsigned(struct parser *parser, struct span value)
{
    uint64_t number = reader_number(&(struct reader){value, false}, min_size(value.len, sizeof number));

    parser->failed |= !value.len || value.len > sizeof number || number > UINT32_MAX;
    return (uint32_t)number;
}

static void read_instance(struct parser *parser, struct span id, struct span data)
{
    const struct pib *pib = parser->pib;
    struct cops_message *message = parser->message;
    struct span value = SPAN_NONE;

    if (find_attribute(parser, &pib->token, id, data, &value) && !message->token.len)
        message->token = value;
    if (find_attribute(parser, &pib->flow_id, id, data, &value)) {
        uint32_t line = read_unsigned(parser, value) >> 16;
        message->lines |= (uint8_t)(line && line <= MEDIA_LINES_MAX ? 1u << (line - 1) : 0);
    }
    if (find_attribute(parser, &pib->gateway_address, id, data, &value)) {
        parser->failed |= value.len != 4 && value.len != 16;
        if (!parser->failed)
            parser->gateway = value.len == 4 ? address_from_v4(value.data) : address_from_v6(value.data);
    }
    if (find_attribute(parser, &pib->charging_id, id, data, &value)) {
        message->key.charging_id = read_unsigned(parser, value);
        parser->has_id = true;
    }
}

static void read_named_data(struct parser *parser, struct span bytes)
{
    struct reader reader = {bytes, false};
    struct span id = SPAN_NONE;
    unsigned kind;

    while (reader.rest.len && !reader.failed) {
        struct reader body = {take_object(&reader, &kind), false};

        if (kind == OBJECT_INSTANCE_ID)
            id = take_value(&body);
        else if (kind == OBJECT_INSTANCE_DATA)
            read_instance(parser, id, body.rest);
        parser->failed |= body.failed;
    }
    parser->failed |= reader.failed;
}

static void read_object(struct parser *parser, unsigned kind, struct span body)
{
    struct cops_message *message = parser->message;

    if (kind == OBJECT_HANDLE && body.len <= COPS_HANDLE_MAX)
        message->handle = body;
    else if (kind == OBJECT_CONTEXT && body.len == 4)
        message->context = body;
    else if (kind == OBJECT_NAMED_CLIENT_DATA)
        read_named_data(parser, body);
    else if (kind == OBJECT_REPORT_TYPE && (parser->has_report_type = body.len == 4))
        message->reports_failure = load_be16(body.data) == REPORT_FAILURE;
    parser->has_name |= kind == OBJECT_PEP_ID;
}

static bool is_complete(const struct parser *parser)
{
    const struct cops_message *message = parser->message;

    switch (message->operation) {
    case COPS_OPEN:
        return parser->has_name;
    case COPS_REQUEST:
        return message->handle.len && message->context.len;
    case COPS_REPORT:
        return message->handle.len && parser->has_report_type && parser->has_id == address_is_set(&parser->gateway);
    case COPS_DELETE:
        return message->handle.len;
    default:
        return message->operation == COPS_KEEP_ALIVE || message->operation == COPS_CLOSE;
    }
}

int cops_parse(const struct pib *pib, struct span bytes, struct cops_message *message)
{
    struct parser parser = {pib, message, .failed = false};
    struct reader reader = {span_after(bytes, 1), false};
    unsigned kind;

    *message = (struct cops_message){.operation = reader_byte(&reader)};
    message->client = (uint16_t)reader_number(&reader, 2);
    reader_take(&reader, 4);
    while (reader.rest.len && !reader.failed) {
        struct span body = take_object(&reader, &kind);

        if (!reader.failed)
            read_object(&parser, kind, body);
    }
    if (reader.failed || parser.failed || !is_complete(&parser))
        return -EINVAL;
    message->key.gateway = parser.gateway;
    return 0;
}
