#include "sig/cops/message.h"
#include "sig/cops/objects.h"

#define FLAG_SOLICITED 1
#define COMMAND_INSTALL 1
#define COMMAND_REMOVE 2
#define SHORT_LENGTH_MAX 127
/* A configuration request that is about termination. */
#define CONTEXT_TERMINATION SPAN("\0\x08\0\x04")
#define REFUSAL_NO_SESSION 1

static size_t begin_message(struct buffer *out, uint8_t operation, uint16_t client, bool is_solicited)
{
    uint8_t header[COPS_HEADER_LEN] = {COPS_VERSION << 4 | (is_solicited ? FLAG_SOLICITED : 0), operation};

    store_be16(header + 2, client);
    buffer_append(out, (struct span){header, sizeof header});
    return out->len - sizeof header;
}

static void end_message(struct buffer *out, size_t start)
{
    store_be16(out->data + start + 6, out->len - start);
}

static size_t begin_object(struct buffer *out, enum cops_object kind)
{
    buffer_append(out, (struct span){(uint8_t[]){0, 0, (uint8_t)(kind >> 8), (uint8_t)kind}, OBJECT_HEADER_LEN});
    return out->len - OBJECT_HEADER_LEN;
}

static void end_object(struct buffer *out, size_t start)
{
    store_be16(out->data + start, out->len - start);
    buffer_append(out, span_head(SPAN("\0\0\0"), (start - out->len) % 4));
}

static void put_object(struct buffer *out, enum cops_object kind, struct span body)
{
    size_t start = begin_object(out, kind);

    buffer_append(out, body);
    end_object(out, start);
}

static void put_pair(struct buffer *out, enum cops_object kind, uint32_t first, uint32_t second)
{
    uint8_t body[4];

    store_be16(body, first);
    store_be16(body + 2, second);
    put_object(out, kind, (struct span){body, sizeof body});
}

static void put_value(struct buffer *out, enum cops_tag tag, struct span contents)
{
    contents = span_head(contents, SHORT_LENGTH_MAX);
    buffer_append(out, (struct span){(uint8_t[]){(uint8_t)tag, (uint8_t)contents.len}, 2});
    buffer_append(out, contents);
}

/* Instance 1 of the class, with NULL for the attributes between its id and this one. */
static void put_instance(struct buffer *out, const struct pib_entry *entry, enum cops_tag tag, struct span contents)
{
    uint8_t id[COPS_OID_MAX + 1];
    size_t start = begin_object(out, OBJECT_INSTANCE_ID);

    memcpy(id, entry->class.bytes, entry->class.len);
    id[entry->class.len] = 1;
    put_value(out, TAG_OID, (struct span){id, entry->class.len + 1u});
    end_object(out, start);
    start = begin_object(out, OBJECT_INSTANCE_DATA);
    for (uint32_t attribute = 1; attribute < entry->attribute; attribute++)
        put_value(out, attribute == 1 ? TAG_UNSIGNED : TAG_NOTHING, attribute == 1 ? SPAN("\1") : SPAN_NONE);
    put_value(out, tag, contents);
    end_object(out, start);
}

static void put_number(struct buffer *out, const struct pib_entry *entry, uint32_t number)
{
    uint64_t bytes = htobe64(number);
    size_t len = (size_t)(64 - __builtin_clzll((uint64_t)number | 1)) / 8 + 1;

    put_instance(out, entry, TAG_UNSIGNED, (struct span){(uint8_t *)&bytes + sizeof bytes - len, len});
}

void cops_write_accept(struct buffer *out, uint32_t keep_alive_s)
{
    size_t start = begin_message(out, COPS_ACCEPT, COPS_CLIENT_GO, false);

    put_pair(out, OBJECT_KEEP_ALIVE_TIME, 0, keep_alive_s);
    end_message(out, start);
}

void cops_write_keep_alive(struct buffer *out)
{
    end_message(out, begin_message(out, COPS_KEEP_ALIVE, 0, false));
}

void cops_write_close(struct buffer *out, uint16_t client, enum cops_error error)
{
    size_t start = begin_message(out, COPS_CLOSE, client, false);

    put_pair(out, OBJECT_ERROR, error, 0);
    end_message(out, start);
}

void cops_write_error(struct buffer *out, struct span handle, enum cops_error error)
{
    size_t start = begin_message(out, COPS_DECISION, COPS_CLIENT_GO, true);

    put_object(out, OBJECT_HANDLE, handle);
    put_pair(out, OBJECT_ERROR, error, 0);
    end_message(out, start);
}

void cops_write_decision(struct buffer *out, const struct pib *pib, const struct cops_message *request,
                         const struct cops_verdict *verdict)
{
    bool revokes = verdict->kind == VERDICT_REVOKE;
    size_t start = begin_message(out, COPS_DECISION, COPS_CLIENT_GO, !revokes);

    put_object(out, OBJECT_HANDLE, request->handle);
    put_object(out, OBJECT_CONTEXT, revokes ? CONTEXT_TERMINATION : request->context);
    /* The flag makes a removal one of the whole request state. */
    put_pair(out, OBJECT_DECISION_FLAGS, revokes ? COMMAND_REMOVE : COMMAND_INSTALL, revokes ? 2 : 0);
    if (!revokes) {
        size_t data = begin_object(out, OBJECT_NAMED_DECISION);

        if (verdict->kind == VERDICT_CONFIGURE)
            put_number(out, &pib->handler, true);
        else if (verdict->kind == VERDICT_REFUSE)
            put_number(out, &pib->refusal, REFUSAL_NO_SESSION);
        else
            put_instance(out, &pib->icid, TAG_OCTETS, verdict->icid);
        if (verdict->kbps)
            put_number(out, &pib->data_rate, verdict->kbps);
        end_object(out, data);
    }
    end_message(out, start);
}
