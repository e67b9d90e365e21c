/*
 * The two frames in which operations change things. Both reclaim space before giving -ENOSPC, and
 * log why they do.
 */
#ifndef CCODEFS_FS_OPERATIONS_CHANGE_H
#define CCODEFS_FS_OPERATIONS_CHANGE_H

#include "fs/gate/gate.h"
#include "fs/tables/inode.h"

/* A change to metadata alone: one transaction. End it only if it began, with its outcome. */
int change_begin(struct fs *fs, enum headroom headroom);
int change_end(struct fs *fs, int error);

/*
 * A change to a regular file's contents. The step runs inside the gate with the file's contents
 * lock held, makes its own transactions, and may overwrite up to cells cells. It is run again
 * after -ENOSPC. Of the inode that it is given, only the size is sure to stay current.
 */
typedef int change_step(struct fs *fs, const struct inode *file, void *argument);
int change_contents(struct fs *fs, uint64_t id, enum headroom headroom, size_t cells,
                    change_step *step, void *argument);

#endif
