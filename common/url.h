/* Host names and URLs. */
#pragma once

#include "common/span.h"

#define HOST_MAX 255

/* Whether `url` starts with a scheme and "://". */
bool url_is_absolute(struct span url);
/* What stands between "://" and the path, or nothing for a relative URL. */
struct span url_authority(struct span url);
/* The host of an authority, without user, port, brackets or a final dot. Its case is kept. */
struct span url_host(struct span authority);
/* The port of an authority, or 0. */
uint16_t url_port(struct span authority);
