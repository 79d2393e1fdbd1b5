/* Software dispatch on a live link: engines on threads of their own, each fed the packets of its subscribers by one
 * thread. */
#pragma once

#include "dataplane/engine/engine.h"
#include "dataplane/engine/intake.h"

struct crew *crew_start(const struct engine_settings *settings, struct engine **engines, size_t count);
/* The context is the crew. It copies the packets, and waits while a worker is far behind. */
intake_output_fn crew_dispatch;
void crew_advance(struct crew *crew, uint64_t clock_us);
/* Any thread may call it, before the workers get rules that have trusted resolvers. */
void crew_share_dns(struct crew *crew);
/* Lets each engine finish, then frees the crew. */
void crew_finish(struct crew *crew, uint64_t clock_us, enum cause cause);
