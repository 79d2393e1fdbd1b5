/* MAP over TCAP over the link, on one event loop. */
#pragma once

#include "common/loop.h"
#include "sig/ss7/map.h"
#include "sig/ss7/sccp.h"

/* There is one, and it lasts as long as the process. NULL after a failure. */
struct map *ss7_start(const struct ss7_settings *settings, struct loop *loop, uint32_t dialogues_max);
/* For one dialogue. It waits for the link. */
struct map *ss7_connect(const struct ss7_settings *settings, struct loop *loop);
