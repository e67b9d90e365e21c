/*
 * Calls about what regular files hold. An open file has no state here, so closing needs no
 * handler. Nor do locks: the kernel keeps them.
 */
#ifndef CCODEFS_FUSE_CONTENTS_H
#define CCODEFS_FUSE_CONTENTS_H

#include "fuse/server.h"

void contents_add_handlers(struct fuse_lowlevel_ops *handlers);

#endif
