#include "util/pool.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "util/memory.h"

enum { SLAB_SIZE = 2 << 20 };

struct pool {
    size_t size;
    atomic_size_t taken;
    pthread_mutex_t lock; /* guards what follows */
    void *spare;          /* each spare buffer starts with a pointer to the next */
    char **slabs;
    size_t slab_count;
    size_t slab_capacity;
    size_t unused; /* bytes at the end of the last slab that were never handed out */
};

struct pool *pool_new(size_t size)
{
    struct pool *const pool = memory_zeroed(1, sizeof *pool);

    pool->size = size;
    pthread_mutex_init(&pool->lock, NULL);
    return pool;
}

/* One huge page is one fault instead of 512. A pool that stays small does without. */
static void add_slab(struct pool *pool)
{
    char *const slab = memory_aligned(SLAB_SIZE, SLAB_SIZE);

    if (pool->slab_count > 0)
        (void)madvise(slab, SLAB_SIZE, MADV_HUGEPAGE);
    pool->slabs =
        memory_grow(pool->slabs, &pool->slab_capacity, pool->slab_count + 1, sizeof(char *));
    pool->slabs[pool->slab_count++] = slab;
    pool->unused = SLAB_SIZE;
}

static void free_slabs(struct pool *pool)
{
    while (pool->slab_count > 0) {
        char *const slab = pool->slabs[--pool->slab_count];

        (void)madvise(slab, SLAB_SIZE, MADV_DONTNEED);
        free(slab);
    }
    pool->spare = NULL;
    pool->unused = 0;
}

void pool_free(struct pool *pool)
{
    free_slabs(pool);
    free(pool->slabs);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

void *pool_take(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    void *buffer = pool->spare;
    if (buffer) {
        pool->spare = *(void **)buffer;
    } else {
        if (pool->unused < pool->size)
            add_slab(pool);
        buffer = pool->slabs[pool->slab_count - 1] + SLAB_SIZE - pool->unused;
        pool->unused -= pool->size;
    }
    pool->taken++;
    pthread_mutex_unlock(&pool->lock);
    return buffer;
}

void pool_give(struct pool *pool, void *buffer)
{
    pthread_mutex_lock(&pool->lock);
    *(void **)buffer = pool->spare;
    pool->spare = buffer;
    pool->taken--;
    pthread_mutex_unlock(&pool->lock);
}

size_t pool_taken(const struct pool *pool)
{
    return pool->taken;
}

void pool_trim(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    if (pool->taken == 0)
        free_slabs(pool);
    pthread_mutex_unlock(&pool->lock);
}
