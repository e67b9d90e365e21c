/* Calls about attributes, plain and extended. The kernel has checked permissions. */
#ifndef CCODEFS_FUSE_ATTRIBUTES_H
#define CCODEFS_FUSE_ATTRIBUTES_H

#include "fuse/server.h"

void attributes_add_handlers(struct fuse_lowlevel_ops *handlers);

#endif
