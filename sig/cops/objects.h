/* The numbers of COPS objects, each with its type in the lower byte. */
#pragma once

#define COPS_VERSION 1
#define OBJECT_HEADER_LEN 4

enum cops_object {
    OBJECT_HANDLE = 0x0101,
    OBJECT_CONTEXT = 0x0201,
    OBJECT_DECISION_FLAGS = 0x0601,
    OBJECT_NAMED_DECISION = 0x0605,
    OBJECT_ERROR = 0x0801,
    OBJECT_NAMED_CLIENT_DATA = 0x0902,
    OBJECT_KEEP_ALIVE_TIME = 0x0a01,
    OBJECT_PEP_ID = 0x0b01,
    OBJECT_REPORT_TYPE = 0x0c01,
    /* Inside named data. */
    OBJECT_INSTANCE_ID = 0x0101,
    OBJECT_INSTANCE_DATA = 0x0301,
};

enum cops_tag {
    TAG_OCTETS = 0x04,
    TAG_NOTHING = 0x05,
    TAG_OID = 0x06,
    TAG_UNSIGNED = 0x42,
};
