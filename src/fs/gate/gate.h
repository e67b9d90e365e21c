/*
 * The gate makes each group a whole number of changes, keeps it small enough to commit, and commits
 * it for all who wait.
 */
#ifndef CCODEFS_FS_GATE_GATE_H
#define CCODEFS_FS_GATE_GATE_H

#include "fs/tables/tables.h"

enum { UPKEEP_POLL = 1000 }; /* the longest that fs_wait_for_work() waits, in milliseconds */

/* Times are by fs_milliseconds(). */
struct gate_activity {
    bool changed;          /* since the last group closed */
    bool commit_failed;    /* a closed group is not durable, and nobody is making it so */
    uint64_t first_change; /* in the open group */
    uint64_t last_change;
};

struct gate *gate_new(void);
void gate_free(struct gate *gate);

/*
 * Lets in a change that will overwrite up to this many data cells, committing first if the group
 * has no room for it. Hold no later lock. On success, leave with the same number.
 */
int gate_enter(struct fs *fs, enum headroom headroom, size_t cells);
void gate_leave(struct fs *fs, size_t cells);

/* The same for a change that overwrites nothing, always has headroom, and excludes all others. */
int gate_enter_alone(struct fs *fs);

/* Waits for the changes under way and keeps others out, without counting as one. */
void gate_shut(struct fs *fs);
void gate_open(struct fs *fs);

/*
 * As fs_commit(). Given a generation, it shares no other thread's commit, and advances that as the
 * group closes, with the tables locked: all that was freed in earlier ones is in the commit.
 */
int gate_commit(struct fs *fs, uint64_t *generation);

/* Whether the open group is large enough to commit without waiting. */
bool gate_wants_commit(struct fs *fs);

struct gate_activity gate_activity(struct fs *fs);

/* Makes fs_wait_for_work() return. */
void gate_wake_upkeep(struct fs *fs);

#endif
