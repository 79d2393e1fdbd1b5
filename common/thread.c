#include "common/thread.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"

pthread_t thread_start(const char *name, void *(*run)(void *), void *context)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error) {
        log_error("cannot start the %s thread: %s; raise the process's limits", name, strerror(error));
        _Exit(1);
    }
    pthread_setname_np(thread, name);
    return thread;
}
