/*
 * Where the blocks of files are. A block is a cell's worth of a file. Changes
 * adjust the inode's count of cells, which the caller stores.
 */
#ifndef CCODEFS_FS_TABLES_EXTENT_H
#define CCODEFS_FS_TABLES_EXTENT_H

#include "fs/tables/inode.h"

#define BLOCK_LIMIT (FS_SIZE_MAX / CELL_SIZE + 1)

enum extent_state {
    EXTENT_RESERVED, /* whole stripes that are set aside but not live; they read as zeros */
    EXTENT_WRITTEN,
    EXTENT_HOLE,
};

struct extent {
    uint64_t block;
    uint64_t count;
    uint64_t cell;
    enum extent_state state;
};

/* Describes the file from block on, as far as it is all alike, and no further than stop. */
int extent_find(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop, struct extent *extent);

/* The same, locking the tables itself. */
int extent_fetch(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop, struct extent *extent);

/* Finds the longest of the first few extents that start among some blocks. Returns 1 if any does.
 */
int extent_find_longest(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop,
                        struct extent *extent);

/* Fills a hole. */
int extent_insert(struct fs *fs, struct inode *file, struct extent extent);

/* Records that reserved stripes, all from one result of extent_find(), have been made live. */
int extent_mark_written(struct fs *fs, struct inode *file, struct extent extent);

/* Turns one result of extent_find() into a hole, without freeing its cells. */
int extent_cut(struct fs *fs, struct inode *file, struct extent part);

struct owned_extent {
    uint64_t id;
    struct extent extent;
};

/*
 * List up to count extents, and lower it to their number: those among some cells, cut down to them
 * and in their order; or those that start at or after a block of a file, in the files' order.
 */
int extent_list(struct fs *fs, uint64_t cell, uint64_t stop, struct owned_extent list[],
                size_t *count);
int extent_list_files(struct fs *fs, uint64_t id, uint64_t block, struct owned_extent list[],
                      size_t *count);

/*
 * Visits, in order, the extents of any file that hold some of count cells, cut down to those
 * cells. The visitor must not change extents.
 */
typedef void extent_visitor(void *argument, uint64_t id, const struct extent *extent);
int extent_visit_cells(struct fs *fs, uint64_t cell, uint64_t count, extent_visitor *visit,
                       void *argument);

#endif
