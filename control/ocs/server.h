/* The OCS behind its Diameter node. */
#pragma once

#include "common/daemon.h"
#include "control/ocs/ocs.h"

/* Serves until it is told to stop. */
int ocs_run(struct ocs *ocs, struct daemon *daemon);
