/* Commits, checkpoints and giving space back, at the right times. */
#ifndef CCODEFS_FS_UPKEEP_H
#define CCODEFS_FS_UPKEEP_H

#include "fs/state.h"

/* The time that upkeep goes by. */
uint64_t upkeep_milliseconds(const struct fs *fs);

/* Makes fs_wait_for_work() return. Do not hold state_lock. */
void upkeep_wake(struct fs *fs);

/* Gives back all the space that can be, checkpointing only if that helps. Hold no lock. */
int upkeep_reclaim(struct fs *fs);

/* The same when nobody is asking for space, and so only if it can do no harm (R13). */
int upkeep_tidy(struct fs *fs);

/* Gives back a run of fresh stripes, which a crash may have left written. Returns 1 if it did. */
int upkeep_sweep_step(struct fs *fs);

#endif
