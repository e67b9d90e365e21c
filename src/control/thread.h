#ifndef CCODEFS_CONTROL_THREAD_H
#define CCODEFS_CONTROL_THREAD_H

#include <pthread.h>

#include "util/memory.h"

/* Starts a thread. Their number is bounded, so failing counts as running out of memory. */
static inline pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, run, argument) != 0)
        memory_require(NULL);
    (void)pthread_setname_np(thread, name);
    return thread;
}

#endif
