/* The name in a DNS query, and the addresses in an answer. */
#pragma once

#include "common/address.h"
#include "common/url.h"

#define DNS_PORT 53

/* `name` is what was asked for, in lower case, whatever aliases lead from it to the address. */
typedef void dns_address_fn(void *context, struct span name, const struct address *address, uint32_t ttl_s);

/* Does nothing unless `message` is a successful answer to one question. */
void dns_each_address(struct span message, dns_address_fn *on_address, void *context);
/* The name that a plain query asks about, in lower case in `out`. Empty for any other message, or an unusual name. */
struct span dns_question(struct span message, uint8_t out[HOST_MAX]);
