/* Runs each configured role as a child, starts again one that dies, and stops them together. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/commands.h"
#include "common/clock.h"
#include "common/daemon.h"
#include "common/log.h"

#define TURN_MS 20
#define RESTART_PAUSE_US (500 * MILLISECOND_US)
#define STOP_PATIENCE_US MINUTE_US

struct child {
    const char *role;
    pid_t pid;  /* 0 when it does not run */
    int errors; /* its standard error, or -1 */
    struct buffer line;
    bool is_ready;
    bool is_given_up; /* charging does not need it */
    int status;
    uint64_t ended_us;
};

struct family {
    const char *config, *state_dir, *postgres, *log_format;
    struct child children[ROLE_COUNT];
    size_t count;
};

static int start(const struct family *family, struct child *child)
{
    int ends[2];

    if (pipe2(ends, O_CLOEXEC) < 0 || (child->pid = fork()) < 0) {
        child->pid = 0;
        return log_errno("cannot start %s", child->role);
    }
    if (!child->pid) {
        sigset_t none;
        sigemptyset(&none);
        /* Its own group keeps Ctrl-C away, so that the roles stop in order. */
        setpgid(0, 0);
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        sigprocmask(SIG_SETMASK, &none, NULL);
        dup2(ends[1], STDERR_FILENO);
        execl("/proc/self/exe", "tollgate", child->role, "-c", family->config, "--state-dir", family->state_dir,
              "--log-format", family->log_format, family->postgres ? "--postgres" : NULL, family->postgres, NULL);
        _exit(EXIT_FAILED);
    }
    close(ends[1]);
    child->errors = ends[0];
    child->is_ready = false;
    return 0;
}

static void relay(const struct child *child, struct span line)
{
    char *text = memory_format("%.*s", (int)line.len, line.data);

    log_relay(child->role, text);
    free(text);
}

/* Passes on its lines under its name. The end of them means that it has ended. */
static void listen_to(struct child *child)
{
    ssize_t got = read(child->errors, buffer_reserve(&child->line, 4 * KIB), 4 * KIB);

    child->line.len += got > 0 ? (size_t)got : 0;
    struct span rest = buffer_span(&child->line);
    while (span_find(rest, '\n') < rest.len) {
        struct span line = span_cut(&rest, '\n');
        line = span_after(line, span_starts(line, SPAN("tollgate: ")) ? sizeof "tollgate: " - 1 : 0);
        if (span_equal(line, SPAN("ready")))
            child->is_ready = true;
        else
            relay(child, line);
    }
    memmove(child->line.data, rest.data, child->line.len = rest.len);
    if (got > 0)
        return;
    close(child->errors);
    waitpid(child->pid, &child->status, 0);
    child->errors = -1;
    child->pid = 0;
    child->ended_us = clock_monotonic_us();
}

static void listen_to_all(struct family *family)
{
    struct pollfd fds[ROLE_COUNT];

    for (size_t i = 0; i < family->count; i++)
        fds[i] = (struct pollfd){.fd = family->children[i].errors, .events = POLLIN};
    poll(fds, family->count, TURN_MS);
    for (size_t i = 0; i < family->count; i++)
        if (fds[i].revents)
            listen_to(&family->children[i]);
}

static bool is_told_to_stop(const struct family *family)
{
    int signal = daemon_take_signal(0);

    for (size_t i = 0; signal == SIGHUP && i < family->count; i++)
        if (family->children[i].pid && !strcmp(family->children[i].role, "inline"))
            kill(family->children[i].pid, SIGHUP);
    return signal == SIGINT || signal == SIGTERM;
}

/* Each needs those before it, so they start one by one. */
static int supervise(struct family *family)
{
    for (struct child *child = family->children; child < family->children + family->count; child++) {
        if (start(family, child) < 0)
            return EXIT_FAILED;
        for (; child->pid && !child->is_ready; listen_to_all(family))
            if (is_told_to_stop(family))
                return EXIT_DONE;
        child->is_given_up = !child->pid && !strcmp(child->role, "console");
        if (child->is_given_up)
            log_warning("going on without the console; once that is mended, run: tollgate console");
        else if (!child->pid)
            return log_fail(EXIT_FAILED, "%s could not start; mend what it says above", child->role);
    }
    daemon_say_ready();
    for (; !is_told_to_stop(family); listen_to_all(family)) {
        for (struct child *child = family->children; child < family->children + family->count; child++) {
            if (child->pid || child->is_given_up || clock_monotonic_us() - child->ended_us < RESTART_PAUSE_US)
                continue;
            log_warning("%s ended with %s %d; starting it again", child->role,
                        WIFEXITED(child->status) ? "status" : "signal",
                        WIFEXITED(child->status) ? WEXITSTATUS(child->status) : WTERMSIG(child->status));
            child->ended_us = clock_monotonic_us();
            start(family, child);
        }
    }
    return EXIT_DONE;
}

static bool stop(struct family *family, struct child *child)
{
    uint64_t until_us = clock_monotonic_us() + STOP_PATIENCE_US;
    bool was_ready = child->pid && child->is_ready;

    if (child->pid)
        kill(child->pid, SIGTERM);
    for (; child->pid; listen_to_all(family))
        if (clock_monotonic_us() > until_us)
            kill(child->pid, SIGKILL);
    buffer_free(&child->line);
    return !was_ready || !child->status;
}

int run_up(const struct arguments *arguments, const struct settings *settings)
{
    struct family family = {arguments->values[OPTION_CONFIG], settings->state_dir, arguments->values[OPTION_POSTGRES],
                            log_format_names[settings->log_format], .count = 0};

    for (size_t i = 0; i < ROLE_COUNT; i++)
        if (settings_have_role(settings, roles[i]))
            family.children[family.count++] = (struct child){.role = commands[roles[i]].name, .errors = -1};
    if (!family.count)
        return command_misuse(arguments, "the configuration (-c FILE) has no ocs, control, inline ports or Kafka; "
                                         "examples/lab is one to start from");
    daemon_block_signals();
    int status = supervise(&family);
    for (size_t i = family.count; i--;)
        status = stop(&family, &family.children[i]) ? status : EXIT_FAILED;
    return status;
}
