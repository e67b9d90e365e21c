/*
 * Puts whole blocks of a file into the array: plans in one transaction, writes with db_lock
 * released, and records in another. Call from a change_step.
 */
#ifndef CCODEFS_FS_STORE_H
#define CCODEFS_FS_STORE_H

#include "fs/state.h"

/* As many blocks as one step of a write can touch. */
enum { STORE_BLOCKS = FS_WRITE_STEP / CELL_SIZE + 1 };

struct store {
    uint64_t inode;
    uint64_t block;
    size_t count; /* up to STORE_BLOCKS */
    const uint8_t *bytes;
    uint64_t size;   /* the file grows to this, if it is smaller */
    bool holes_only; /* blocks that have cells are left as they are */
    bool unseen;     /* the file reads as before, so its times stay */
};

/* Changes nothing if it gives -ENOSPC. After -EIO each block is either old or new. */
int store_blocks(struct fs *fs, const struct store *store);

/* Sets whole stripes aside for the start of a hole, and lowers count to the blocks they cover. */
int store_reserve(struct fs *fs, uint64_t id, uint64_t block, uint64_t *count);

/* If the start of this block lies inside a reserved stripe, makes that a live one of zeros. */
int store_split(struct fs *fs, uint64_t id, uint64_t block);

#endif
