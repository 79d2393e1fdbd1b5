/* Giving up what a daemon needed only to open its ports. */
#pragma once

#include <stddef.h>

struct privileges {
    const char *user;           /* NULL to stay the same */
    const char *directories[2]; /* that it writes in, and that become the user's; either may be NULL */
    const char *config;         /* that it reads again; may be NULL */
    int file;                   /* a descriptor of another file that becomes the user's, or -1 */
};

/* For every thread, and for good. */
int privileges_drop(const struct privileges *privileges);
