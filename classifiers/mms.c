#include "classifiers/mms.h"

#include <errno.h>

#include "classifiers/wsp_pdu.h"

enum field {
    FIELD_MESSAGE_TYPE = 0x8c,
    FIELD_RESPONSE_STATUS = 0x92,
    FIELD_TRANSACTION_ID = 0x98,
};

enum message_type {
    SEND_REQ = 0x80,
    SEND_CONF = 0x81,
    RETRIEVE_CONF = 0x84,
    FORWARD_REQ = 0x87,
    FORWARD_CONF = 0x88,
};

#define STATUS_OK 0x80
/* Accepted for some of its recipients, in MMS 1.2 and later. */
#define STATUS_PARTIAL_SUCCESS 0xc4

static int read_confirmation(struct session *session, uint16_t transaction, struct reader *reader, uint64_t request_len)
{
    struct span id = SPAN_NONE;

    while (reader->rest.len) {
        struct span field = wsp_value(reader);
        struct span value = wsp_value(reader);
        if (reader->failed)
            break;
        if (field.data[0] == FIELD_TRANSACTION_ID)
            id = value;
        if (field.data[0] != FIELD_RESPONSE_STATUS)
            continue;
        if (value.data[0] == STATUS_OK || value.data[0] == STATUS_PARTIAL_SUCCESS)
            session_count_message(session, transaction,
                                  hash_bytes(address_hash(request_len, session->server.address), id));
        return 0;
    }
    return -EAGAIN;
}

int mms_read(struct session *session, uint16_t transaction, enum toward toward, struct span pdu, uint64_t request_len)
{
    struct label *label = session_label(session, transaction);
    struct reader reader = {pdu, false};
    uint8_t field = reader_byte(&reader);
    uint8_t type = reader_byte(&reader);

    if (reader.failed)
        return -EAGAIN;
    if (!label || field != FIELD_MESSAGE_TYPE)
        return 0;
    if (toward == TO_SERVER) {
        label->mms = type == SEND_REQ || type == FORWARD_REQ ? MMS_SEND : MMS_OTHER;
        return 0;
    }
    if (type == SEND_CONF || type == FORWARD_CONF) {
        label->mms = MMS_SEND;
        return read_confirmation(session, transaction, &reader, request_len);
    }
    if (!label->mms)
        label->mms = type == RETRIEVE_CONF ? MMS_RETRIEVE : MMS_OTHER;
    return 0;
}
