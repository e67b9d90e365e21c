/*
 * Which cells hold what: giving them to files, taking them back, and knowing which are lost. Hold
 * no lock, unless a function says otherwise.
 */
#ifndef CCODEFS_FS_SPACE_SPACE_H
#define CCODEFS_FS_SPACE_SPACE_H

#include "fs/tables/extent.h"

/* Now is by fs_milliseconds(). */
struct space *space_new(uint64_t now);
void space_free(struct space *space);

/* Makes the first data zone fresh. In a transaction. */
int allocator_format(struct fs *fs);

/* Finds where the generations of freed stripes have got to, and takes all to be checkpointed. */
int allocator_load(struct fs *fs);

/*
 * Blocks of a file. Call inside the gate, with the file's contents lock held alone. A write plans
 * in one transaction, goes to the array with the tables unlocked, and is recorded in another.
 */

/* As many blocks as one step of a write can touch. */
enum { STEP_BLOCKS = FS_WRITE_STEP / CELL_SIZE + 1 };

struct blocks {
    uint64_t inode;
    uint64_t block;
    size_t count; /* up to STEP_BLOCKS */
    const uint8_t *bytes;
    uint64_t size;   /* the file grows to this, if it is smaller */
    bool holes_only; /* blocks that have cells are left as they are */
    bool unseen;     /* the file reads as before, so its times stay */
};

/* Changes nothing if it gives -ENOSPC. After -EIO each block is either old or new. */
int blocks_write(struct fs *fs, const struct blocks *blocks);

/*
 * Gives an extent new cells in a zone, at *goal if it can, and advances that.
 * One that is reserved has no bytes, and is whole stripes; what does not fill a
 * stripe where it goes becomes zeros. Changes nothing if it fails.
 */
int blocks_move(struct fs *fs, uint64_t id, struct extent extent, const uint8_t *bytes,
                enum zone zone, uint64_t *goal);

/*
 * Sets whole stripes aside for the start of a hole, and lowers count to the blocks they cover.
 * -ENOSPC too if it is shorter than a stripe.
 */
int blocks_reserve(struct fs *fs, uint64_t id, uint64_t block, uint64_t *count);

/* If the start of this block lies inside a reserved stripe, makes that a live one of zeros. */
int blocks_split(struct fs *fs, uint64_t id, uint64_t block);

/*
 * Frees blocks from *block up to stop, neither of which may lie inside a reserved stripe, and grows
 * the file to new_size. Of more than STEP_BLOCKS it may free only some; *block is where it got to.
 */
int blocks_unmap(struct fs *fs, uint64_t id, uint64_t *block, uint64_t stop, uint64_t new_size);

/*
 * Call before reading blocks of a file, so that those that follow can be fetched meanwhile. Returns
 * whether it is being read in order.
 */
bool streams_note_read(struct fs *fs, const struct inode *file, uint64_t block, uint64_t stop);

/* Whether what began at clock_microseconds() had to wait for a head; if so, tell where. */
bool scatter_was_slow(uint64_t began);
void scatter_note_jump(struct fs *fs, enum stripes_advice advice, uint64_t cell);

/*
 * The reaper removes, in steps that each leave a consistent volume, inodes that have neither name
 * nor pin, and extents that truncation has cut off.
 */

/* Frees some extents past a file's size, and sets trimming if more remain. In a transaction. */
int reaper_trim(struct fs *fs, struct inode *file);

/* Does a step on one inode. Returns 1 if more remains, 0 if not, or an error. */
int reaper_step(struct fs *fs, uint64_t id);

/* Does a step on an inode that has lost its last name or pin, and leaves the rest to upkeep. */
void reaper_start(struct fs *fs, uint64_t id);

bool reaper_has_work(struct fs *fs);

/* Does a step on any inode that waits. Returns 1 if there was one, 0 if not, or an error. */
int reaper_continue(struct fs *fs);

/* Does all that waits. */
int reaper_finish(struct fs *fs);

/* Gives back all the space that can be, and moves the database if it has no room to grow. */
int space_make_room(struct fs *fs);

/* Gives space back once all pins are gone, but only if that can do no harm (R13). */
int reclaim_before_close(struct fs *fs);

/* Finds whether any damage is on record. */
int damage_load(struct fs *fs);

/*
 * Whether repair may keep its notes in the database. A commit outdates its neighbourhood on the
 * backends that are away, which may have the only copy of a page there (R13).
 */
bool damage_allows_notes(struct fs *fs);

/* As fs_store_accesses(), unless that could do such harm. */
int accesses_store_unasked(struct fs *fs);

/* After a read has failed, finds which of the blocks are lost and records them. */
void damage_survey(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop);

#endif
