/* What each daemon does alike: it holds its role's lock, takes signals in turn, and publishes its status. */
#pragma once

#include "common/json.h"
#include "common/monitor.h"

struct daemon_settings {
    const char *state_dir;
    const char *user; /* this and the next two may be NULL */
    const char *records_dir, *config;
    struct monitor_settings metrics;
};

struct daemon {
    const struct daemon_settings *settings;
    char *status_path;
    int lock_fd;
    uint64_t started_us, published_us;
    const char *role;
    struct monitor *monitor;
};

/* Blocks SIGINT, SIGTERM and SIGHUP. Call it before any thread starts. */
void daemon_block_signals(void);
/* One of those three, or 0 when none comes within `wait_us`. */
int daemon_take_signal(uint64_t wait_us);
bool daemon_is_told_to_stop(void);

/* Fails when this role runs already with this state directory. */
int daemon_open(struct daemon *daemon, const struct daemon_settings *settings, const char *role);
void daemon_close(struct daemon *daemon);
/* Once its ports are open: drops its privileges and says so. `file` is one outside its directories that it owns, or -1.
 */
int daemon_become_ready(const struct daemon_settings *settings, int file);
void daemon_say_ready(void);
bool daemon_status_is_due(const struct daemon *daemon);
/* Writes DIR/run/ROLE.json, and releases `status`. It also looks for traces that have begun. */
void daemon_publish(struct daemon *daemon, json_t *status);

bool daemon_is_running(const char *state_dir, const char *role);
/* What a role last published, with `running`; NULL when it never ran here. */
json_t *daemon_read_status(const char *state_dir, const char *role);
