/*
 * Removes, in steps that each leave a consistent volume, inodes that have neither name nor pin,
 * and extents that truncation has cut off.
 */
#ifndef CCODEFS_FS_REAPER_H
#define CCODEFS_FS_REAPER_H

#include "fs/inode.h"

enum { REAPER_STEP = 16 }; /* extents freed in one step */

/* Whether an inode with no name is pinned. If so, its last unpinning will delete it. */
bool reaper_spares(struct fs *fs, uint64_t id);

/* Frees some extents past a file's size, and sets trimming if more remain. In a transaction. */
int reaper_trim(struct fs *fs, struct inode *file);

/* Call the rest with no lock held. */

/* Does a step on one inode. Returns 1 if more remains, 0 if not, or an error. */
int reaper_step(struct fs *fs, uint64_t id);

/* Does a step on an inode that has lost its last name or pin, and leaves the rest to upkeep. */
void reaper_start(struct fs *fs, uint64_t id);

bool reaper_has_work(struct fs *fs);

/* Does a step on any inode that waits. Returns 1 if there was one, 0 if not, or an error. */
int reaper_continue(struct fs *fs);

/* Does all that waits. */
int reaper_finish(struct fs *fs);

#endif
