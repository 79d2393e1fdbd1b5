/* The commands. */
#pragma once

#include "cli/settings.h"
#include "cli/table.h"

#define X(name) command_fn run_##name;
COMMANDS(X)
#undef X
