/* The steps by which freed stripes become fresh and give their space back. Hold no lock. */
#ifndef CCODEFS_FS_SPACE_RECLAIM_H
#define CCODEFS_FS_SPACE_RECLAIM_H

#include "fs/parts.h"

/* Whether there is work that nobody asks for, and that could do harm now (R13). */
bool reclaim_must_wait(struct fs *fs);

/* How many cells a checkpoint would let go, with one standing for any in the meta zone. */
uint64_t reclaim_count_deferred(struct fs *fs);

/* Afterwards, all that was freed before may be released (R5). */
int reclaim_checkpoint(struct fs *fs);

/* Releases some checkpointed stripes, and gives back what can be. Returns 1 if there may be more.
 */
int reclaim_step(struct fs *fs);

/* Gives back all the space that can be, checkpointing only if that helps. */
int reclaim_space(struct fs *fs);

/* Whether commits that nobody asks for can do no harm now (R13). */
bool reclaim_may_tidy(struct fs *fs);

/* Space that lost metadata hides stays taken, and holds up nothing else. */
int reclaim_past_damage(const struct fs *fs, int error);

/* Gives back what is unused of a segment that was taken whole. Returns 1 if there was one. */
int reclaim_spread_step(struct fs *fs, bool at_rest);

/* Gives back a run of fresh stripes, which a crash may have left written. Returns 1 if it did. */
int reclaim_sweep_step(struct fs *fs);

#endif
