/* librdkafka uses C11's threads, which ThreadSanitizer does not see. Its build links these in place of the C library's.
 */
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <threads.h>

#define EXPORTED __attribute__((visibility("default")))

struct start {
    thrd_start_t function;
    void *argument;
};

static int outcome(int error)
{
    return !error ? thrd_success : error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

/* Nobody asks for a thread's result. */
static void *run(void *context)
{
    struct start start = *(struct start *)context;

    free(context);
    start.function(start.argument);
    return NULL;
}

EXPORTED int thrd_create(thrd_t *thread, thrd_start_t function, void *argument)
{
    struct start *start = malloc(sizeof *start);

    *start = (struct start){function, argument};
    return outcome(pthread_create(thread, NULL, run, start));
}

EXPORTED int thrd_join(thrd_t thread, int *result)
{
    if (result)
        *result = 0;
    return outcome(pthread_join(thread, NULL));
}

EXPORTED void call_once(once_flag *flag, void (*function)(void))
{
    pthread_once((pthread_once_t *)flag, function);
}

#define FORWARD(name, parameters, call) \
    EXPORTED int name parameters        \
    {                                   \
        return outcome(call);           \
    }

FORWARD(mtx_lock, (mtx_t * mutex), pthread_mutex_lock((void *)mutex))
FORWARD(mtx_unlock, (mtx_t * mutex), pthread_mutex_unlock((void *)mutex))
FORWARD(cnd_wait, (cnd_t * condition, mtx_t *mutex), pthread_cond_wait((void *)condition, (void *)mutex))
FORWARD(cnd_timedwait, (cnd_t * condition, mtx_t *mutex, const struct timespec *until),
        pthread_cond_timedwait((void *)condition, (void *)mutex, until))
