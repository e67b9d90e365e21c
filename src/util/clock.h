/* The monotonic clock, and waiting against it. */
#ifndef CCODEFS_UTIL_CLOCK_H
#define CCODEFS_UTIL_CLOCK_H

#include <pthread.h>
#include <stdint.h>
#include <time.h>

static inline uint64_t clock_microseconds(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static inline uint64_t clock_milliseconds(void)
{
    return clock_microseconds() / 1000;
}

/* Prepares a condition for clock_wait_until(). */
static inline void clock_init_condition(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

/* Waits on the condition, but not past the deadline, given in clock_milliseconds(). */
static inline void clock_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex,
                                    uint64_t deadline)
{
    const struct timespec until = {.tv_sec = (time_t)(deadline / 1000),
                                   .tv_nsec = (long)(deadline % 1000) * 1000000};

    pthread_cond_timedwait(condition, mutex, &until);
}

#endif
