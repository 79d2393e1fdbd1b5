/* WSP PDUs (WAP-230). */
#pragma once

#include "common/span.h"

enum wsp_type {
    WSP_CONNECT = 0x01,
    WSP_REPLY = 0x04,
    WSP_DISCONNECT = 0x05,
    WSP_PUSH = 0x06,
    WSP_RESUME = 0x09,
};

struct wsp_pdu {
    const char *method; /* NULL in a reply */
    struct span uri;
    uint16_t status; /* as HTTP numbers it */
    bool carries_mms;
    struct span body;
};

/* The method that a PDU type stands for, or NULL. */
const char *wsp_method(uint8_t type);
/* Reads a method or a reply. -EAGAIN when its headers are cut short; what was read by then is filled in. */
int wsp_parse(struct span bytes, struct wsp_pdu *pdu);
/* One encoded header name or value, whole, whatever its form. Not empty unless the reader fails. */
struct span wsp_value(struct reader *reader);
