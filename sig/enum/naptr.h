/* What an ENUM answer says about a number's portability (RFC 6116, 4769 and 4694). */
#pragma once

#include "sig/routing.h"

struct enum_answer {
    char routing_number[ROUTING_NUMBER_SIZE]; /* empty when it is not ported */
    uint32_t ttl_s;
};

/* `number` is international digits. -EBADMSG for a message that is malformed, or an error other than "no such name". */
int naptr_read(struct span message, const char *number, struct enum_answer *answer);
