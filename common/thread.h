/* Threads. */
#pragma once

#include <pthread.h>

/* The thread takes no signals. Failing to start it ends the process with a message. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *context);
