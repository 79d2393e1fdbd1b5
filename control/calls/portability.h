/* Where a number is now: by the local table, and for numbers that it lacks by ENUM. */
#pragma once

#include "control/calls/ported.h"
#include "control/calls/settings.h"
#include "sig/enum/resolver.h"

/* Starts zeroed. */
struct portability {
    struct ported_table table;
    struct resolver *resolver; /* NULL without ENUM */
};

/* Close it after a failure too. */
int portability_open(struct portability *portability, const struct portability_settings *settings,
                     const struct number_plan *plan, struct loop *loop);
void portability_close(struct portability *portability);
/* Calls back exactly once, perhaps before it returns. */
void portability_look_up(struct portability *portability, const char *number, enum_done_fn *done, void *context);
