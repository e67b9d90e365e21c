/* A lock that readers cannot starve a writer of. No thread may take it shared twice. */
#ifndef CCODEFS_UTIL_RWLOCK_H
#define CCODEFS_UTIL_RWLOCK_H

#include <pthread.h>

static inline void rwlock_init(pthread_rwlock_t *lock)
{
    pthread_rwlockattr_t attributes;

    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

#endif
