/* The operations that read names. */
#include <errno.h>
#include <string.h>

#include "fs/tables/entry.h"

static int look_up(struct fs *fs, uint64_t id, const char *name, struct inode *inode)
{
    struct inode directory;
    struct entry entry;

    if (strcmp(name, ".") == 0)
        return inode_get(fs, id, inode);
    if (strcmp(name, "..") == 0) {
        const int error = inode_get(fs, id, &directory);

        if (error)
            return error;
        return S_ISDIR(directory.mode) ? inode_get(fs, directory.parent, inode) : -ENOTDIR;
    }

    const int error = entry_find(fs, id, name, &directory, &entry);

    return error ? error : entry_follow(fs, &entry, inode);
}

int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct stat *attributes)
{
    struct inode inode;

    tables_lock(fs);
    const int error = look_up(fs, directory, name, &inode);
    if (!error)
        inode_describe(fs, &inode, attributes);
    tables_unlock(fs);
    return error;
}

int fs_readlink(struct fs *fs, uint64_t inode, char target[FS_TARGET_MAX + 1])
{
    tables_lock(fs);
    const int error = inode_load_target(fs, inode, target);
    tables_unlock(fs);
    return error;
}

static void add_attributes(struct fs *fs, uint64_t directory, struct fs_entry *listed)
{
    const struct entry entry = {.directory = directory, .inode = listed->attributes.st_ino};
    struct inode inode;
    const int error = listed->next <= FIRST_POSITION ? inode_load(fs, entry.inode, &inode)
                                                     : entry_follow(fs, &entry, &inode);

    if (!error)
        inode_describe(fs, &inode, &listed->attributes);
}

ssize_t fs_readdir(struct fs *fs, uint64_t directory, uint64_t position, struct fs_entry entries[],
                   size_t capacity)
{
    tables_lock(fs);
    const ssize_t count = entry_list(fs, directory, position, entries, capacity);
    for (ssize_t i = 0; i < count; i++)
        add_attributes(fs, directory, &entries[i]);
    tables_unlock(fs);
    return count;
}
