/* What the files of this folder share. */
#ifndef CCODEFS_ARRAY_JOURNAL_STATE_H
#define CCODEFS_ARRAY_JOURNAL_STATE_H

#include <pthread.h>

#include "array/journal/journal.h"

struct journal {
    struct members *members;
    struct segments *segments;
    struct backing *backing;
    struct stripes *stripes;
    uint64_t size;     /* of each member's file */
    size_t most_held;  /* however large the cache, a checkpoint comes at about so many cells */
    size_t cache_size; /* in cells */
    bool lacks_commits;

    pthread_mutex_t commit_lock; /* to change what follows */
    uint64_t ends[MAX_MEMBERS];  /* of the members' records */
    _Atomic uint64_t committed;
    atomic_bool checkpointing; /* one has begun, and must end before another group commits */
};

#endif
