/*
 * Takes set-id bits and capabilities from files that change, by the rules of ext4. The kernel
 * leaves this to us so that it need not ask before every write. Where it does not, it has done
 * most of it already, and this finds the rest. It holds the inode's lock throughout either way.
 */
#ifndef CCODEFS_FUSE_PRIVILEGES_H
#define CCODEFS_FUSE_PRIVILEGES_H

#include "fuse/server.h"

/* Call before changing a file's contents. */
int privileges_drop(fuse_req_t call, fuse_ino_t inode);

/* Call before fs_setattr(), to whose arguments it may add a mode. */
int privileges_amend(fuse_req_t call, fuse_ino_t inode, unsigned *fields, struct stat *wanted);

/* Call on removing an extended attribute. */
void privileges_note_removal(fuse_req_t call, fuse_ino_t inode, const char *name);

/* Whether the inode is setgid, and the caller neither privileged nor in its group. */
bool privileges_lose_setgid(fuse_req_t call, fuse_ino_t inode);

#endif
