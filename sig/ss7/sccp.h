/* The process's one link to the STP. libosmo-sigtran runs in a thread of its own, and reconnects by itself. */
#pragma once

#include "common/mailbox.h"
#include "sig/ss7/settings.h"
#include "sig/ss7/unitdata.h"

/* Each letter in `inbox` is a struct unitdata, to be freed. */
int sccp_start(const struct ss7_settings *settings, struct mailbox *inbox);
bool sccp_is_up(void);
/* False while the link is down. */
bool sccp_send(const struct unitdata *message);
