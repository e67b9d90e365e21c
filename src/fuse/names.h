/* Calls about names. Each inode that the kernel is told of is pinned until forgotten. */
#ifndef CCODEFS_FUSE_NAMES_H
#define CCODEFS_FUSE_NAMES_H

#include "fuse/server.h"

void names_add_handlers(struct fuse_lowlevel_ops *handlers);

#endif
