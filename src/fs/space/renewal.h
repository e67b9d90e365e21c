/*
 * Taking again the space that has been promised (R9), when some backend may lack it: the ranges
 * from fallocate, and the metadata's headroom. Resyncing gives a backend only what is live.
 * What it has of zones that went meanwhile is removed first.
 */
#ifndef CCODEFS_FS_SPACE_RENEWAL_H
#define CCODEFS_FS_SPACE_RENEWAL_H

#include "fs/parts.h"

bool renewal_is_due(const struct fs *fs);

/*
 * First gives back what was freed while a backend was away, and stops there unless taking is set.
 * Returns 1 if it did something, 0 if nothing is left, or an error. Hold no lock.
 */
int renewal_step(struct fs *fs, bool taking);

#endif
