/* A file that the build has put into the executable, with common/embed. A list of them ends with an empty entry. */
#pragma once

#include "common/span.h"

struct embedded {
    const char *name;
    struct span bytes;
};
