/* Moving the database to other members; db/meta.h has the mechanism. Hold no lock. */
#ifndef CCODEFS_FS_SPACE_META_MOVE_H
#define CCODEFS_FS_SPACE_META_MOVE_H

#include "fs/parts.h"

/* Whether it cannot grow where it is, or a move has begun, or has left a zone behind. */
bool meta_move_is_due(struct fs *fs);

/*
 * Does a step, beginning a move if the database has to leave or cannot grow. Returns 1 if it did
 * something, 0 if there is nothing to do or nowhere to go, or an error.
 */
int meta_move_step(struct fs *fs);

#endif
