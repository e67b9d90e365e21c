/* What other operations owe to extended attributes. Call in a transaction. */
#ifndef CCODEFS_FS_XATTR_H
#define CCODEFS_FS_XATTR_H

#include "fs/inode.h"

/* Inserts a new inode, with what it inherits from a default ACL or else with the umask applied. */
int xattr_insert_heir(struct fs *fs, const struct inode *directory, mode_t umask,
                      struct inode *inode);

/* Brings an access ACL into line with new permission bits. */
int xattr_follow_mode(struct fs *fs, struct inode *inode);

/* Removes a few of an inode's attributes. The caller stores the inode. */
int xattr_remove_some(struct fs *fs, struct inode *inode);

#endif
