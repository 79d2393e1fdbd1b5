/* Sofia-SIP's event loop, which has to be the outer one. */
#pragma once

#include "common/loop.h"

void sip_start(struct loop *loop);
/* In place of loop_turn(). */
void sip_turn(struct loop *loop, int longest_ms);
