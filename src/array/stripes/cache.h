/*
 * The cells in memory that are newer than their homes.
 *
 * A cell has up to three versions, which share a buffer while they are equal: the current one,
 * the one in the closed group, and the last that is durable in the journals.
 */
#ifndef CCODEFS_ARRAY_STRIPES_CACHE_H
#define CCODEFS_ARRAY_STRIPES_CACHE_H

#include <pthread.h>

#include "array/stripes/stripes.h"

struct cache;

struct held_cell {
    uint64_t address;
    struct held_cell *chain;
    /* In its shard's list of cells that the open group has changed, if the link is set. */
    struct held_cell *next_changed;
    struct held_cell **changed_link;

    uint8_t *current;
    uint8_t *closed;
    uint8_t *durable;
    uint8_t sum[CHECKSUM_SIZE]; /* of the durable version */
    uint16_t from;              /* the bytes that the open group has changed */
    uint16_t to;
    uint8_t member;
    bool blank;        /* the open group made its stripe, so it needs no journal */
    bool filled;       /* blank, and written since */
    bool homeless;     /* its stripe was made blank and has not been written home yet */
    bool lost;         /* what the current version holds cannot be told, */
    bool durable_lost; /* or what the durable one does */
};

struct closed_cell {
    struct held_cell *held;
    uint16_t from; /* the bytes that the group changed */
    uint16_t to;
    bool blank;
    bool lost;
    uint8_t sum[CHECKSUM_SIZE];
};

struct closed_cells {
    struct closed_cell *cells; /* by address */
    size_t count;
};

/* Whoever reads cells of a region holds its shard's lock; whoever changes them, exclusively. */
struct shard {
    pthread_rwlock_t lock;
    struct held_cell **buckets;
    size_t bucket_count;
    size_t count;
    struct held_cell *changed;
};

struct cache *cache_new(const struct segments *segments);
void cache_free(struct cache *cache);

struct shard *cache_shard(struct cache *cache, enum zone zone, uint64_t stripe);
struct shard *cache_shard_of(struct cache *cache, uint64_t address);
struct held_cell *cache_find(const struct shard *shard, uint64_t address);

/*
 * Returns a cell whose current version belongs to the open group and can be changed. If it was not
 * held, it starts as a copy of home. Then tell which bytes change, with cache_widen().
 */
struct held_cell *cache_change(struct cache *cache, struct shard *shard, uint64_t address,
                               unsigned member, const void *home);
void cache_widen(struct held_cell *cell, size_t from, size_t to);

/* Adds a cell of zeros to a blank stripe. */
void cache_add_blank(struct cache *cache, struct shard *shard, uint64_t address, unsigned member);

/* Lets go of a stripe that is blank. Returns false if it has cells that are not. */
bool cache_drop_blank(struct cache *cache, struct shard *shard, enum zone zone, uint64_t stripe);

/* For recovery: finds a durable cell, or adds one that is lost. */
struct held_cell *cache_restore(struct cache *cache, uint64_t address, unsigned member);

/* The next four need the commit lock, and take the shards' locks themselves. */

/* With no writer about, moves the open group's cells to an empty closed group. */
void cache_close(struct cache *cache, struct closed_cells *group);

/* The closed group is durable, and its blank stripes are home. */
void cache_settle(struct cache *cache, const struct closed_cells *group);

/* Lists the cells that have a durable version, by address. The caller frees the list. */
struct held_cell **cache_list_durable(struct cache *cache, size_t *count);

/* All durable versions are home. */
void cache_release(struct cache *cache);

/* Gives memory back to the system, if no cell is held. */
void cache_trim(struct cache *cache);

struct stripes_load cache_load(const struct cache *cache, unsigned members);

#endif
