/* A small announcement server (RFC 4240): it plays one prompt to each caller and hangs up. */
#pragma once

#include "common/loop.h"
#include "sig/sip/settings.h"

struct announcer;

int announcer_open(const struct sip_settings *sip, const struct announcement_settings *settings, struct loop *loop,
                   struct announcer **opened);
void announcer_close(struct announcer *announcer);
/* The URI that asks for its prompt. */
const char *announcer_uri(const struct announcer *announcer);
