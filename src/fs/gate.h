/* The gate makes each group a whole number of changes, and keeps it small enough to commit. */
#ifndef CCODEFS_FS_GATE_H
#define CCODEFS_FS_GATE_H

#include "fs/state.h"

/* The pages by which the database must be able to grow before a change is let in (R9). */
enum headroom {
    HEADROOM_TO_DELETE = 0,
    HEADROOM_TO_ALTER = 256,
    HEADROOM_TO_ADD = 512,
};

/*
 * Lets in a change that will overwrite up to this many data cells, committing first if the group
 * has no room for it. Hold no later lock. On success, leave with the same number.
 */
int gate_enter(struct fs *fs, enum headroom headroom, size_t cells);
void gate_leave(struct fs *fs, size_t cells);

/* The same for a change that overwrites nothing, always has headroom, and excludes all others. */
int gate_enter_alone(struct fs *fs);

/* As fs_commit(), and starts a generation: all that was freed before it is in the commit. */
int gate_commit_generation(struct fs *fs);

/*
 * Takes db_lock and opens a transaction. It must be ended even if this fails: given an error,
 * gate_end_transaction() undoes everything. It returns the outcome.
 */
int gate_begin_transaction(struct fs *fs);
int gate_end_transaction(struct fs *fs, int error);

/* Whether the open group is large enough to commit without waiting. */
bool gate_wants_commit(struct fs *fs);

#endif
