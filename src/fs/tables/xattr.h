/* Extended attributes, and what access control lists among them mean for an inode. */
#ifndef CCODEFS_FS_TABLES_XATTR_H
#define CCODEFS_FS_TABLES_XATTR_H

#include "fs/tables/inode.h"

/* These behave as fs_getxattr() and its kin do. Check a name before getting it. */
int xattr_check_name(const char *name);
ssize_t xattr_get(struct fs *fs, const struct inode *inode, const char *name, void *buffer,
                  size_t size);
ssize_t xattr_list(struct fs *fs, const struct inode *inode, char *names, size_t size);
int xattr_set(struct fs *fs, uint64_t id, const char *name, struct blob value, int flags);
int xattr_unset(struct fs *fs, uint64_t id, const char *name);

/* Inserts a new inode, with what it inherits from a default ACL or else with the umask applied. */
int xattr_insert_heir(struct fs *fs, const struct inode *directory, mode_t umask,
                      struct inode *inode);

/* Brings an access ACL into line with new permission bits. */
int xattr_follow_mode(struct fs *fs, struct inode *inode);

/* Removes a few of an inode's attributes. The caller stores the inode. */
int xattr_remove_some(struct fs *fs, struct inode *inode);

#endif
