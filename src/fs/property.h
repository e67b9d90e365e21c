/* Named numbers. They are all kept in memory, so that status never waits for a disk. */
#ifndef CCODEFS_FS_PROPERTY_H
#define CCODEFS_FS_PROPERTY_H

#include "fs/state.h"

int property_load(struct fs *fs);

#endif
