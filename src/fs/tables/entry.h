/* The names in directories. */
#ifndef CCODEFS_FS_TABLES_ENTRY_H
#define CCODEFS_FS_TABLES_ENTRY_H

#include "fs/tables/inode.h"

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

/* As fs_readdir(), but of the attributes it gives only the number and the type. */
ssize_t entry_list(struct fs *fs, uint64_t id, uint64_t position, struct fs_entry entries[],
                   size_t capacity);

/*
 * Puts one of an inode's names before *start, and makes *id the directory that it is in. Returns 1,
 * or 0 if it has none that fits, or an error.
 */
int entry_prepend_name(struct fs *fs, uint64_t *id, char *path, size_t *start);

#endif
