#include "array/stripes/cache.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/pool.h"
#include "util/rwlock.h"

enum { SHARDS = 251, FIRST_BUCKETS = 64 };

struct cache {
    const struct segments *segments;
    struct pool *buffers;
    atomic_size_t blanks;
    atomic_size_t blank_stripes;
    atomic_size_t journaled[MAX_MEMBERS];
    struct shard shards[SHARDS];
};

struct cache *cache_new(const struct segments *segments)
{
    struct cache *const cache = memory_zeroed(1, sizeof *cache);

    cache->segments = segments;
    cache->buffers = pool_new(CELL_SIZE);
    for (size_t i = 0; i < SHARDS; i++)
        rwlock_init(&cache->shards[i].lock);
    return cache;
}

void cache_free(struct cache *cache)
{
    for (struct shard *shard = cache->shards; shard < &cache->shards[SHARDS]; shard++) {
        for (size_t i = 0; i < shard->bucket_count; i++) {
            for (struct held_cell *cell = shard->buckets[i], *next; cell; cell = next) {
                next = cell->chain;
                free(cell);
            }
        }
        free(shard->buckets);
        pthread_rwlock_destroy(&shard->lock);
    }
    pool_free(cache->buffers);
    free(cache);
}

struct shard *cache_shard(struct cache *cache, enum zone zone, uint64_t stripe)
{
    const uint64_t region = stripe / segments_geometry(cache->segments, zone)->region_stripes;

    return &cache->shards[(region + (uint64_t)zone * (SHARDS / 3)) % SHARDS];
}

struct shard *cache_shard_of(struct cache *cache, uint64_t address)
{
    const struct cell_place place = segments_place(cache->segments, address);

    return cache_shard(cache, place.zone, place.stripe);
}

static struct held_cell **bucket_of(const struct shard *shard, uint64_t address)
{
    return &shard->buckets[(address * UINT64_C(0x9e3779b97f4a7c15) >> 32) &
                           (shard->bucket_count - 1)];
}

struct held_cell *cache_find(const struct shard *shard, uint64_t address)
{
    struct held_cell *cell = shard->count ? *bucket_of(shard, address) : NULL;

    while (cell && cell->address != address)
        cell = cell->chain;
    return cell;
}

static void link_cell(struct shard *shard, struct held_cell *cell)
{
    struct held_cell **const bucket = bucket_of(shard, cell->address);

    cell->chain = *bucket;
    *bucket = cell;
}

static void grow(struct shard *shard)
{
    struct held_cell **const old = shard->buckets;
    const size_t old_count = shard->bucket_count;

    shard->bucket_count = old_count ? 2 * old_count : FIRST_BUCKETS;
    shard->buckets = memory_zeroed(shard->bucket_count, sizeof(struct held_cell *));
    for (size_t i = 0; i < old_count; i++) {
        for (struct held_cell *cell = old[i], *next; cell; cell = next) {
            next = cell->chain;
            link_cell(shard, cell);
        }
    }
    free(old);
}

static struct held_cell *add_cell(struct cache *cache, struct shard *shard, uint64_t address,
                                  unsigned member)
{
    struct held_cell *const cell = memory_zeroed(1, sizeof *cell);

    cell->address = address;
    cell->member = (uint8_t)member;
    cell->current = pool_take(cache->buffers);
    if (shard->count++ >= shard->bucket_count)
        grow(shard);
    link_cell(shard, cell);
    return cell;
}

/* The cell has no version left but the current one. */
static void remove_cell(struct cache *cache, struct shard *shard, struct held_cell *cell)
{
    struct held_cell **link = bucket_of(shard, cell->address);

    while (*link != cell)
        link = &(*link)->chain;
    *link = cell->chain;
    shard->count--;
    pool_give(cache->buffers, cell->current);
    free(cell);
}

static atomic_size_t *counter_of(struct cache *cache, const struct held_cell *cell)
{
    return cell->blank ? &cache->blanks : &cache->journaled[cell->member];
}

static void enter_group(struct cache *cache, struct shard *shard, struct held_cell *cell)
{
    cell->next_changed = shard->changed;
    if (shard->changed)
        shard->changed->changed_link = &cell->next_changed;
    shard->changed = cell;
    cell->changed_link = &shard->changed;
    cell->from = CELL_SIZE;
    cell->to = 0;
    ++*counter_of(cache, cell);
}

static void leave_group(struct cache *cache, struct held_cell *cell)
{
    *cell->changed_link = cell->next_changed;
    if (cell->next_changed)
        cell->next_changed->changed_link = cell->changed_link;
    cell->changed_link = NULL;
    --*counter_of(cache, cell);
}

struct held_cell *cache_change(struct cache *cache, struct shard *shard, uint64_t address,
                               unsigned member, const void *home)
{
    struct held_cell *cell = cache_find(shard, address);

    if (cell && cell->changed_link)
        return cell;
    if (cell) {
        home = cell->current;
        cell->current = pool_take(cache->buffers);
    } else {
        cell = add_cell(cache, shard, address, member);
    }
    memcpy(cell->current, home, CELL_SIZE);
    enter_group(cache, shard, cell);
    return cell;
}

void cache_widen(struct held_cell *cell, size_t from, size_t to)
{
    cell->from = (uint16_t)min_u64(cell->from, from);
    cell->to = (uint16_t)max_u64(cell->to, to);
}

void cache_add_blank(struct cache *cache, struct shard *shard, uint64_t address, unsigned member)
{
    struct held_cell *const cell = add_cell(cache, shard, address, member);

    memset(cell->current, 0, CELL_SIZE);
    cell->blank = cell->homeless = true;
    cache->blank_stripes += segments_place(cache->segments, address).cell == 0;
    enter_group(cache, shard, cell);
}

bool cache_drop_blank(struct cache *cache, struct shard *shard, enum zone zone, uint64_t stripe)
{
    const struct geometry *const geometry = segments_geometry(cache->segments, zone);
    const uint64_t first = address_of(geometry, zone, stripe, 0);

    for (unsigned i = 0; i < geometry->cells && shard->count > 0; i++) {
        struct held_cell *const cell = cache_find(shard, first + i);

        if (cell && !cell->blank)
            return false;
        if (cell) {
            cache->blank_stripes -= i == 0;
            leave_group(cache, cell);
            remove_cell(cache, shard, cell);
        }
    }
    return true;
}

struct held_cell *cache_restore(struct cache *cache, uint64_t address, unsigned member)
{
    struct shard *const shard = cache_shard_of(cache, address);
    struct held_cell *cell = cache_find(shard, address);

    if (!cell) {
        cell = add_cell(cache, shard, address, member);
        cell->durable = memset(cell->current, 0, CELL_SIZE);
        cell->lost = true;
    }
    return cell;
}

static int compare_addresses(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int compare_closed(const void *a, const void *b)
{
    return compare_addresses(((const struct closed_cell *)a)->held->address,
                             ((const struct closed_cell *)b)->held->address);
}

static int compare_held(const void *a, const void *b)
{
    return compare_addresses((*(struct held_cell *const *)a)->address,
                             (*(struct held_cell *const *)b)->address);
}

/* Readers may be about, but look at none of the fields that this changes. */
void cache_close(struct cache *cache, struct closed_cells *group)
{
    group->cells = memory_zeroed(cache_load(cache, MAX_MEMBERS).changed, sizeof *group->cells);
    group->count = 0;
    cache->blank_stripes = 0;
    for (struct shard *shard = cache->shards; shard < &cache->shards[SHARDS]; shard++) {
        for (struct held_cell *cell = shard->changed; cell; cell = cell->next_changed) {
            group->cells[group->count++] = (struct closed_cell){.held = cell,
                                                                .from = cell->from,
                                                                .to = cell->to,
                                                                .blank = cell->blank,
                                                                .lost = cell->lost};
            leave_group(cache, cell);
            cell->closed = cell->current;
            cell->blank = cell->filled = false;
        }
    }
    qsort(group->cells, group->count, sizeof *group->cells, compare_closed);
}

/* Going through cells by address, keeps one shard locked at a time, so a stripe changes at once. */
static struct shard *move_lock(struct shard *locked, struct shard *wanted)
{
    if (locked && locked != wanted)
        pthread_rwlock_unlock(&locked->lock);
    if (wanted && locked != wanted)
        pthread_rwlock_wrlock(&wanted->lock);
    return wanted;
}

/* A version is home: lets go of it, and of the cell unless there is a newer one. */
static void retire(struct cache *cache, struct shard *shard, struct held_cell *cell,
                   uint8_t **version)
{
    if (*version == cell->current) {
        remove_cell(cache, shard, cell);
    } else {
        pool_give(cache->buffers, *version);
        *version = NULL;
    }
}

void cache_settle(struct cache *cache, const struct closed_cells *group)
{
    struct shard *shard = NULL;

    for (size_t i = 0; i < group->count; i++) {
        struct held_cell *const cell = group->cells[i].held;

        shard = move_lock(shard, cache_shard_of(cache, cell->address));
        if (group->cells[i].blank) {
            cell->homeless = false;
            retire(cache, shard, cell, &cell->closed);
            continue;
        }
        if (cell->durable)
            pool_give(cache->buffers, cell->durable);
        cell->durable = cell->closed;
        cell->durable_lost = group->cells[i].lost;
        cell->closed = NULL;
        memcpy(cell->sum, group->cells[i].sum, CHECKSUM_SIZE);
    }
    move_lock(shard, NULL);
}

struct held_cell **cache_list_durable(struct cache *cache, size_t *count)
{
    size_t capacity = 0;
    struct held_cell **cells = memory_grow(NULL, &capacity, 1, sizeof(struct held_cell *));

    *count = 0;
    for (struct shard *shard = cache->shards; shard < &cache->shards[SHARDS]; shard++) {
        pthread_rwlock_rdlock(&shard->lock);
        cells = memory_grow(cells, &capacity, *count + shard->count, sizeof(struct held_cell *));
        for (size_t i = 0; i < shard->bucket_count && shard->count > 0; i++) {
            for (struct held_cell *cell = shard->buckets[i]; cell; cell = cell->chain) {
                if (cell->durable)
                    cells[(*count)++] = cell;
            }
        }
        pthread_rwlock_unlock(&shard->lock);
    }
    qsort(cells, *count, sizeof(struct held_cell *), compare_held);
    return cells;
}

void cache_release(struct cache *cache)
{
    for (struct shard *shard = cache->shards; shard < &cache->shards[SHARDS]; shard++) {
        pthread_rwlock_wrlock(&shard->lock);
        for (size_t i = 0; i < shard->bucket_count && shard->count > 0; i++) {
            for (struct held_cell *cell = shard->buckets[i], *next; cell; cell = next) {
                next = cell->chain;
                if (cell->durable)
                    retire(cache, shard, cell, &cell->durable);
            }
        }
        pthread_rwlock_unlock(&shard->lock);
    }
}

void cache_trim(struct cache *cache)
{
    pool_trim(cache->buffers);
}

struct stripes_load cache_load(const struct cache *cache, unsigned members)
{
    struct stripes_load load = {.buffers = pool_taken(cache->buffers),
                                .blank_stripes = cache->blank_stripes};

    for (unsigned member = 0; member < members; member++) {
        const size_t count = cache->journaled[member];

        load.journaled += count;
        load.most_per_member = (size_t)max_u64(load.most_per_member, count);
    }
    load.changed = load.journaled + cache->blanks;
    return load;
}
