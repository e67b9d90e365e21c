/* Making and freeing the state of this folder. */
#include <stdlib.h>

#include "array/stripes/view_pool.h"
#include "util/memory.h"
#include "util/rwlock.h"

struct stripes *stripes_new(struct members *members, struct segments *segments,
                            struct backing *backing)
{
    struct stripes *const stripes = memory_zeroed(1, sizeof *stripes);

    stripes->members = members;
    stripes->segments = segments;
    stripes->backing = backing;
    stripes->cache = cache_new(segments);
    stripes->group = segments_checkpointed(segments) + 1;
    rwlock_init(&stripes->group_lock);
    pthread_mutex_init(&stripes->views_lock, NULL);
    pthread_cond_init(&stripes->view_given, NULL);
    return stripes;
}

void stripes_free(struct stripes *stripes)
{
    view_pool_empty(stripes);
    cache_free(stripes->cache);
    free(stripes->closed.cells);
    pthread_rwlock_destroy(&stripes->group_lock);
    pthread_mutex_destroy(&stripes->views_lock);
    pthread_cond_destroy(&stripes->view_given);
    free(stripes);
}

uint64_t stripes_group(const struct stripes *stripes)
{
    return stripes->group;
}

struct stripes_counts stripes_counts(const struct stripes *stripes)
{
    return (struct stripes_counts){stripes->small_writes, stripes->parity_updates, stripes->healed};
}

struct stripes_load stripes_load(const struct stripes *stripes)
{
    return cache_load(stripes->cache, members_count(stripes->members));
}

void stripes_trim(struct stripes *stripes)
{
    cache_trim(stripes->cache);
}
