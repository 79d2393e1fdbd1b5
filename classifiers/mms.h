/* MMS (OMA MMS encapsulation), the same whether HTTP or WSP carries it. */
#pragma once

#include "classifiers/session.h"

#define MMS_MEDIA_TYPE "application/vnd.wap.mms-message"
/* The fields that matter come first in a PDU, within this many bytes. */
#define MMS_HEAD_MAX 512

/*
 * Reads the start of a PDU into a transaction's label, and counts an event when it is an MMSC's acceptance.
 * `request_len` helps to tell a retry from a new message. Returns -EAGAIN while more bytes could change the result.
 */
int mms_read(struct session *session, uint16_t transaction, enum toward toward, struct span pdu, uint64_t request_len);
