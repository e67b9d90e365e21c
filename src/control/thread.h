#ifndef CCODEFS_CONTROL_THREAD_H
#define CCODEFS_CONTROL_THREAD_H

#include <errno.h>
#include <pthread.h>

#include "util/memory.h"
#include "util/shortage.h"

/* Starts a thread that the daemon cannot do without, waiting as util/shortage.h says. */
static inline pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    pthread_t thread;

    for (unsigned tries = 0; pthread_create(&thread, NULL, run, argument) != 0;) {
        if (!shortage_wait(&tries, "starting a thread", -EAGAIN))
            memory_require(NULL);
    }
    (void)pthread_setname_np(thread, name);
    return thread;
}

#endif
