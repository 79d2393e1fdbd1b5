/* What each daemon does alike: it holds its role's lock, takes signals in turn, and publishes its status. */
#pragma once

#include "common/json.h"

struct daemon {
    char *status_path;
    int lock_fd;
    uint64_t started_us, published_us;
};

/* Blocks SIGINT, SIGTERM and SIGHUP. Call it before any thread starts. */
void daemon_block_signals(void);
/* One of those three, or 0 when none comes within `wait_us`. */
int daemon_take_signal(uint64_t wait_us);
bool daemon_is_told_to_stop(void);

/* Fails when this role runs already with this state directory. */
int daemon_open(struct daemon *daemon, const char *state_dir, const char *role);
void daemon_close(struct daemon *daemon);
void daemon_say_ready(void);
bool daemon_status_is_due(const struct daemon *daemon);
/* Writes DIR/run/ROLE.json, and releases `status`. */
void daemon_publish(struct daemon *daemon, json_t *status);

/* What a role last published, with `running`; NULL when it never ran here. */
json_t *daemon_read_status(const char *state_dir, const char *role);
