/* Groups on their way to the disks. All of this needs the commit lock. */
#ifndef CCODEFS_ARRAY_COMMIT_H
#define CCODEFS_ARRAY_COMMIT_H

#include "array/overlay.h"
#include "array/segments.h"

enum { MANIFEST_COPIES = 3 }; /* so that one outlives any two backends */

/* In commit.c. */

/* However large the cache, a checkpoint comes before about this many cells are held. No lock. */
uint64_t commit_most_held(const struct array *array);

/*
 * Takes out members whose disks are gone. The host's cache can answer for those; only a synced
 * write tells. This one takes the lock itself.
 */
int commit_test_members(struct array *array);

/* Makes the closed group durable, if there is one. */
int commit_closed_group(struct array *array);

/* Appends a group to the journals of the chosen members that are online, and syncs them. */
int commit_to_journals(struct array *array, const struct manifest *manifest, const bool chosen[]);

/* In checkpoint.c. */

enum checkpoint_kind {
    CHECKPOINT_IF_NEEDED,
    CHECKPOINT_ALWAYS,  /* even with nothing to write, so that old records stop counting */
    CHECKPOINT_CLOSING, /* and leave the labels clean */
};

/* Moves what is durable to its home. */
int checkpoint_run(struct array *array, enum checkpoint_kind kind);

/* A cell on its way home. */
struct homeward {
    uint64_t address;
    unsigned member;
    const uint8_t *bytes; /* NULL to write the checksum alone */
    const uint8_t *sum;
};

/* Queues cells, given by address, so that each file is written from front to back. */
void checkpoint_queue_cells(struct array *array, struct batch *batch, const struct homeward cells[],
                            size_t count);

#endif
