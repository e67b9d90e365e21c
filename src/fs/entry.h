/* The names in directories. Call with db_lock held, and make changes in a transaction. */
#ifndef CCODEFS_FS_ENTRY_H
#define CCODEFS_FS_ENTRY_H

#include "fs/inode.h"

struct entry {
    uint64_t directory;
    uint64_t position;
    uint64_t inode; /* zero if the name is not there */
    const char *name;
};

bool entry_name_is_valid(struct blob name);

/* Loads a directory and looks for a name in it, which need not be there. */
int entry_find(struct fs *fs, uint64_t id, const char *name, struct inode *directory,
               struct entry *entry);

/* Loads the inode that an entry names: -ENOENT if it is not there. */
int entry_follow(struct fs *fs, const struct entry *entry, struct inode *inode);

/* Adds a name after all others. The caller stores the directory, and counts the link. */
int entry_add(struct fs *fs, struct inode *directory, const char *name, const struct inode *inode);

/* Gives an entry its name and an inode, keeping its position. */
int entry_replace(struct fs *fs, const struct entry *entry, const struct inode *inode);

int entry_remove(struct fs *fs, const struct entry *entry);

/* Returns 1 if the directory has any entry, 0 if not, or an error. */
int entry_any(struct fs *fs, uint64_t directory);

#endif
