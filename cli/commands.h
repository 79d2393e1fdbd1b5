/* The commands of the `tollgate` executable. */
#pragma once

#include "cli/settings.h"

#define X(name) command_fn run_##name;
COMMANDS(X)
#undef X
