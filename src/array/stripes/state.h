/*
 * What the files of this folder share. Inside the members' hold, locks are taken in this order:
 * the group lock, a view (one per thread at most), a shard of the cache.
 */
#ifndef CCODEFS_ARRAY_STRIPES_STATE_H
#define CCODEFS_ARRAY_STRIPES_STATE_H

#include "array/stripes/cache.h"

struct view;

struct stripes {
    struct members *members;
    struct segments *segments;
    struct backing *backing;
    struct cache *cache;
    bool looks_ahead; /* held cells count only where a checkpoint could make them last */

    pthread_rwlock_t group_lock; /* shared by writers; exclusive to close the group */
    _Atomic uint64_t group;

    /* Under the journal's commit lock. */
    bool has_closed;
    struct closed_cells closed;

    /* The views that nobody is using. The lock is never held during I/O. */
    pthread_mutex_t views_lock;
    pthread_cond_t view_given;
    size_t view_count;
    struct view *spare_views;

    _Atomic uint64_t small_writes;
    _Atomic uint64_t parity_updates;
    _Atomic uint64_t healed;
};

#endif
