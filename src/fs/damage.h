/* The record of cells that are lost, and of the files that they belong to. */
#ifndef CCODEFS_FS_DAMAGE_H
#define CCODEFS_FS_DAMAGE_H

#include "fs/state.h"

int damage_load(struct fs *fs);

/*
 * Whether repair may keep its notes in the database. A commit outdates its neighbourhood on the
 * backends that are away, which may have the only copy of a page there (R13). Hold no lock.
 */
bool damage_allows_notes(struct fs *fs);

/* After a read has failed, finds which of the blocks are lost and records them. Hold no lock. */
void damage_survey(struct fs *fs, uint64_t id, uint64_t block, uint64_t stop);

#endif
