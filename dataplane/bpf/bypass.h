/* Keeps two kernel interfaces joined while inline is not running. docs/recovery.md describes it. */
#pragma once

#include "dataplane/engine/engine.h"

struct bypass;

/* The names are by the direction of what each interface receives. These two return NULL when there is none. */
/* Takes over from the one that is there, with its counts, and forwards until bypass_stand_aside(). */
struct bypass *bypass_install(const char *const names[2], bool blocks_strangers);
/* Only the counts of the one that is there. */
struct bypass *bypass_find(const char *const names[2]);
/* It stays on the interfaces. */
void bypass_close(struct bypass *bypass);
/* Returns how many of the two had a bypass, or -EPERM. */
int bypass_remove(const char *const names[2]);
/* What AF_XDP leaves on an interface, since inline can no longer take it off when it stops. It passes all frames. */
void bypass_remove_xdp(const char *name);

/* It forwards again when told to, or when the process ends in any way. `bypass` may be NULL. */
void bypass_stand_aside(struct bypass *bypass, bool stands_aside);
/* The context is the bypass. Any thread may call it. */
void bypass_set_policy(void *context, const struct prefix *prefix, bool is_blocked);

/* Some of what it has counted; none when that is all. They come again until they are forgotten. */
const struct bypassed_list *bypass_read(struct bypass *bypass);
void bypass_forget_read(struct bypass *bypass);
