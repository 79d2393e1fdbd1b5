/* Routing numbers (RFC 4694), which name the network that a number was ported to. */
#pragma once

#include "common/span.h"

#define ROUTING_NUMBER_SIZE 24
/* A number of up to this many digits is a service code, with no international form. */
#define SHORT_CODE_MAX 6
/* In place of a routing number, from a database that has none for our own network. */
#define PORTED_IN_MARK "ported-in"

/* A + and hexadecimal digits, without separators. A local number follows its context, if that is a number. */
int routing_number_parse(struct span text, struct span context, char out[ROUTING_NUMBER_SIZE]);
