/* The control process: one thread, whose turns each end with a commit and only then let anything out. */
#pragma once

#include "cdr/settings.h"
#include "common/daemon.h"
#include "control/access/settings.h"
#include "control/calls/plan.h"
#include "control/calls/settings.h"
#include "control/camel/settings.h"
#include "control/settings.h"
#include "sig/radius/subscribers.h"
#include "sig/ss7/settings.h"

struct control_options {
    const struct control_settings *settings;
    const struct radius_settings *radius;
    struct subscribers_options subscribers;
    const char *state_dir;
    const struct call_settings *calls;
    const struct number_plan *plan;
    const struct ss7_settings *ss7;
    const struct camel_settings *camel;
    const struct records_settings *records;
    const struct access_settings *access;
};

/* Serves until it is told to stop. */
int control_run(const struct control_options *options, struct daemon *daemon);
