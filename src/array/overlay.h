/*
 * The cells in memory that are newer than their homes.
 *
 * A cell has up to three versions, which share a buffer while they are equal: the current one,
 * the one in the closed group, and the last that is durable in the journals.
 */
#ifndef CCODEFS_ARRAY_OVERLAY_H
#define CCODEFS_ARRAY_OVERLAY_H

#include "array/state.h"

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

/* Whoever reads cells of a region holds its shard's lock; whoever changes them, exclusively. */
struct shard {
    pthread_rwlock_t lock;
    struct held_cell **buckets;
    size_t bucket_count;
    size_t count;
    struct held_cell *changed;
};

struct overlay *overlay_new(const struct geometry *geometry);
void overlay_free(struct overlay *overlay);

struct shard *overlay_shard(struct overlay *overlay, enum zone zone, uint64_t stripe);
struct held_cell *overlay_find(const struct shard *shard, uint64_t address);

/*
 * Returns a cell whose current version belongs to the open group and can be changed. If it was not
 * held, it starts as a copy of home. Then tell which bytes change, with overlay_widen().
 */
struct held_cell *overlay_change(struct overlay *overlay, struct shard *shard, uint64_t address,
                                 unsigned member, const void *home);
void overlay_widen(struct held_cell *cell, size_t from, size_t to);

/* Adds a cell of zeros to a blank stripe. */
void overlay_add_blank(struct overlay *overlay, struct shard *shard, uint64_t address,
                       unsigned member);

/* Lets go of a stripe that is blank. Returns false if it has cells that are not. */
bool overlay_drop_blank(struct overlay *overlay, struct shard *shard, enum zone zone,
                        uint64_t stripe);

/* For recovery: finds a durable cell, or adds one that is lost. */
struct held_cell *overlay_restore(struct overlay *overlay, uint64_t address, unsigned member);

/* The next four need the commit lock, and take the shards' locks themselves. */

/* With no writer about, moves the open group's cells to an empty closed group. */
void overlay_close(struct overlay *overlay, struct closed_group *group);

/* The closed group is durable, and its blank stripes are home. */
void overlay_settle(struct overlay *overlay, const struct closed_group *group);

/* Lists the cells that have a durable version, by address. The caller frees the list. */
struct held_cell **overlay_list_durable(struct overlay *overlay, size_t *count);

/* The listed cells' durable versions are home. */
void overlay_release(struct overlay *overlay, struct held_cell *const cells[], size_t count);

/* Gives memory back to the system, if no cell is held. */
void overlay_trim(struct overlay *overlay);

struct overlay_load {
    size_t buffers;         /* in all */
    size_t changed;         /* by the open group, */
    size_t journaled;       /* of which so many need the journal, */
    size_t most_per_member; /* and so many that of one member */
};
struct overlay_load overlay_load(const struct overlay *overlay);

#endif
