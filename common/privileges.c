#include "common/privileges.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"

/* Capabilities belong to threads, and libraries block signals in theirs. This one, glibc's own, cannot be blocked. */
#define SIGNAL_SETXID 33
#define THREAD_PATIENCE_US (2 * SECOND_US)

static _Atomic uint32_t kept;
static atomic_int answered;
static struct {
    uid_t uid;
    gid_t gid;
} owner;

static bool capabilities(long call, struct __user_cap_data_struct sets[2])
{
    return !syscall(call, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0}, sets);
}

static void drop_own(int signal UNUSED)
{
    int saved = errno;

    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    for (int capability = 0; !prctl(PR_CAPBSET_DROP, capability, 0, 0, 0);)
        capability++;
    capabilities(SYS_capset, (struct __user_cap_data_struct[2]){{kept, kept, 0}});
    answered = (int)syscall(SYS_gettid);
    errno = saved;
}

static void tell_thread(pid_t thread)
{
    for (uint64_t until_us = clock_monotonic_us() + THREAD_PATIENCE_US, signal = SIGNAL_SETXID;
         !tgkill(getpid(), thread, (int)signal) && answered != thread && clock_monotonic_us() < until_us; signal = 0)
        clock_sleep(100);
}

/* The C library will not set a handler for that signal, so the kernel's entry for another is copied over. */
static void drop_in_all_threads(void)
{
    uint64_t ours[32];
    uint64_t theirs[32];
    struct sigaction previous;
    DIR *threads = opendir("/proc/self/task");

    sigaction(SIGRTMAX, &(struct sigaction){.sa_handler = drop_own, .sa_flags = SA_RESTART}, &previous);
    syscall(SYS_rt_sigaction, SIGRTMAX, NULL, ours, _NSIG / 8);
    sigaction(SIGRTMAX, &previous, NULL);
    syscall(SYS_rt_sigaction, SIGNAL_SETXID, ours, theirs, _NSIG / 8);
    drop_own(0);
#ifndef __SANITIZE_THREAD__ /* which keeps handlers in a table of its own */
    for (const struct dirent *entry; threads && (entry = readdir(threads));)
        if (entry->d_name[0] != '.')
            tell_thread((pid_t)strtol(entry->d_name, NULL, 10));
#else
    (void)tell_thread;
#endif
    syscall(SYS_rt_sigaction, SIGNAL_SETXID, theirs, NULL, _NSIG / 8);
    if (threads)
        closedir(threads);
}

static int hand_over(const char *path, const struct stat *status UNUSED, int kind UNUSED, struct FTW *walk UNUSED)
{
    return lchown(path, owner.uid, owner.gid) < 0 && errno != ENOENT
               ? log_errno("cannot give %s to the configured user", path)
               : 0;
}

static int become(const struct privileges *privileges)
{
    const struct passwd *user = getpwnam(privileges->user);

    if (!user)
        return log_fail(-ENOENT, "there is no user \"%s\"; create it, or change `user` in the configuration",
                        privileges->user);
    owner.uid = user->pw_uid;
    owner.gid = user->pw_gid;
    if (owner.uid == geteuid())
        return 0;
    for (size_t i = 0; i < COUNT_OF(privileges->directories); i++)
        if (privileges->directories[i] && !access(privileges->directories[i], F_OK) &&
            nftw(privileges->directories[i], hand_over, 16, FTW_PHYS))
            return -EPERM;
    if (privileges->file >= 0 && fchown(privileges->file, owner.uid, owner.gid) < 0)
        return log_errno("cannot give a file to %s", privileges->user);
    int death_signal = 0;
    prctl(PR_GET_PDEATHSIG, &death_signal);
    if (initgroups(privileges->user, owner.gid) < 0 || setgid(owner.gid) < 0 || setuid(owner.uid) < 0)
        return log_errno("cannot become the user %s, as only root can", privileges->user);
    prctl(PR_SET_PDEATHSIG, death_signal);
    return 0;
}

static bool is_out_of_reach(const char *path, int mode)
{
    return path && syscall(SYS_faccessat2, AT_FDCWD, path, mode, AT_EACCESS) < 0 && errno == EACCES;
}

/* Root may have been pointed at files of another user, as under sudo. */
static uint32_t needed_for_files(const struct privileges *privileges)
{
    struct __user_cap_data_struct before[2] = {0};

    capabilities(SYS_capget, before);
    capabilities(SYS_capset,
                 (struct __user_cap_data_struct[2]){{0, before[0].permitted, 0}, {0, before[1].permitted, 0}});
    bool is_needed = is_out_of_reach(privileges->directories[0], R_OK | W_OK | X_OK) ||
                     is_out_of_reach(privileges->directories[1], R_OK | W_OK | X_OK) ||
                     is_out_of_reach(privileges->config, R_OK);
    capabilities(SYS_capset, before);
    return is_needed ? before[0].permitted & (1u << CAP_DAC_OVERRIDE | 1u << CAP_FOWNER) : 0;
}

int privileges_drop(const struct privileges *privileges)
{
    int error = privileges->user ? become(privileges) : 0;

    if (error)
        return error;
    kept = needed_for_files(privileges);
    if (kept)
        log_info("keeping root's right to use any file, since the state or the configuration is another user's; set "
                 "`user` to drop it");
    drop_in_all_threads();
    return 0;
}
