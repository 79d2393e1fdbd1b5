#include "common/daemon.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/json.h"
#include "common/log.h"
#include "common/privileges.h"
#include "common/trace.h"

#define PUBLISH_EVERY_US (250 * MILLISECOND_US)

static sigset_t handled_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    return signals;
}

void daemon_block_signals(void)
{
    sigset_t signals = handled_signals();
    sigprocmask(SIG_BLOCK, &signals, NULL);
}

int daemon_take_signal(uint64_t wait_us)
{
    sigset_t signals = handled_signals();
    int signal = sigtimedwait(&signals, NULL,
                              &(struct timespec){(time_t)(wait_us / SECOND_US), (long)(wait_us % SECOND_US * 1000)});
    return signal < 0 ? 0 : signal;
}

bool daemon_is_told_to_stop(void)
{
    int signal = daemon_take_signal(0);
    return signal == SIGINT || signal == SIGTERM;
}

int daemon_open(struct daemon *daemon, const struct daemon_settings *settings, const char *role)
{
    const char *state_dir = settings->state_dir;
    char *directory = memory_format("%s/run", state_dir);
    char *lock = memory_format("%s/%s.lock", directory, role);
    int error = file_make_directory(directory);

    *daemon = (struct daemon){settings, memory_format("%s/%s.json", directory, role), -1, clock_now_us(), .role = role};
    if (!error && (daemon->lock_fd = open(lock, O_RDWR | O_CREAT | O_CLOEXEC, 0600)) < 0)
        error = log_errno("cannot open %s", lock);
    if (!error && fcntl(daemon->lock_fd, F_OFD_SETLK, &(struct flock){.l_type = F_WRLCK}) < 0)
        error = log_fail(-EBUSY, "another tollgate %s is using %s; stop it, or give this one its own --state-dir", role,
                         state_dir);
    if (error)
        daemon_close(daemon);
    else
        daemon->monitor = monitor_start(&settings->metrics, role);
    free(lock);
    free(directory);
    return error;
}

void daemon_close(struct daemon *daemon)
{
    monitor_stop(daemon->monitor);
    if (daemon->lock_fd >= 0)
        close(daemon->lock_fd);
    free(daemon->status_path);
}

void daemon_say_ready(void)
{
    fputs("ready\n", stderr);
}

int daemon_become_ready(const struct daemon_settings *settings, int file)
{
    int error = privileges_drop(
        &(struct privileges){settings->user, {settings->state_dir, settings->records_dir}, settings->config, file});

    if (!error)
        daemon_say_ready();
    return error;
}

bool daemon_status_is_due(const struct daemon *daemon)
{
    return clock_monotonic_us() - daemon->published_us >= PUBLISH_EVERY_US;
}

/* Failure is not reported: a full disk has louder alarms, and the age of the status shows it. */
void daemon_publish(struct daemon *daemon, json_t *status)
{
    char *draft = memory_format("%s.new", daemon->status_path);
    json_t *whole = json_pack("{s:i,s:s,s:s}", "pid", getpid(), "started", clock_text(daemon->started_us).text,
                              "updated", clock_text(clock_now_us()).text);

    json_object_update_new(whole, status);
    monitor_update(daemon->monitor, whole);
    trace_look(daemon->settings->state_dir, daemon->role);
    int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    struct buffer text = {0};
    json_append(whole, &text);
    bool is_written = fd >= 0 && !file_write(fd, buffer_span(&text));
    buffer_free(&text);
    if (fd >= 0)
        close(fd);
    /* An exchange spares the sync that ext4 does when a rename replaces a file. */
    if (is_written && !renameat2(AT_FDCWD, draft, AT_FDCWD, daemon->status_path, RENAME_EXCHANGE))
        unlink(draft);
    else if (is_written)
        rename(draft, daemon->status_path);
    daemon->published_us = clock_monotonic_us();
    json_decref(whole);
    free(draft);
}

bool daemon_is_running(const char *state_dir, const char *role)
{
    json_t *status = daemon_read_status(state_dir, role);
    bool is_running = json_is_true(json_object_get(status, "running"));

    json_decref(status);
    return is_running;
}

json_t *daemon_read_status(const char *state_dir, const char *role)
{
    char *lock = memory_format("%s/run/%s.lock", state_dir, role);
    char *path = memory_format("%s/run/%s.json", state_dir, role);
    struct flock probe = {.l_type = F_RDLCK};
    int fd = open(lock, O_RDONLY | O_CLOEXEC);
    json_t *status = NULL;

    if (fd >= 0) {
        bool running = !fcntl(fd, F_OFD_GETLK, &probe) && probe.l_type != F_UNLCK;
        json_t *published = NULL;
        /* One that has just started holds its lock before it has a status. */
        for (int tries = 0; running && tries < 5 && !(published = json_load_file(path, 0, NULL)); tries++)
            clock_sleep(10 * MILLISECOND_US);
        status = json_pack("{s:b}", "running", running);
        json_object_update_new(status, published);
        close(fd);
    }
    free(path);
    free(lock);
    return status;
}
