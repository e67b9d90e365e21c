#include "fs/entry.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>

bool entry_name_is_valid(struct blob name)
{
    const bool dots = name.size <= 2 && memcmp(name.bytes, "..", name.size) == 0;

    return !dots && name.size <= FS_NAME_MAX && !memchr(name.bytes, '/', name.size) &&
           !memchr(name.bytes, '\0', name.size);
}

int entry_find(struct fs *fs, uint64_t id, const char *name, struct inode *directory,
               struct entry *entry)
{
    const struct blob text = blob_of_text(name);
    const struct query query = {
        .sql = "SELECT position, inode FROM entry WHERE directory = ? AND name = ?",
        .numbers = {id},
        .blobs = {text},
    };
    const int error = inode_get(fs, id, directory);
    uint64_t row[2];

    if (error)
        return error;
    if (!S_ISDIR(directory->mode))
        return -ENOTDIR;
    if (!entry_name_is_valid(text))
        return text.size > FS_NAME_MAX ? -ENAMETOOLONG : -EINVAL;
    if (directory->links == 0)
        return -ENOENT;

    const int found = db_get(fs->db, &query, row, 2);

    *entry = (struct entry){id, row[0], row[1], name};
    if (found > 0 && (entry->inode <= FS_ROOT || entry->inode == id))
        return db_reject("entry in directory", id);
    return found < 0 ? found : 0;
}

int entry_follow(struct fs *fs, const struct entry *entry, struct inode *inode)
{
    if (entry->inode == 0)
        return -ENOENT;

    const int error = inode_load(fs, entry->inode, inode);

    /* A directory that could be reached from two places would let a walk go round for ever. */
    if (error == -ESTALE || (!error && (inode->links == 0 || (S_ISDIR(inode->mode) &&
                                                              inode->parent != entry->directory))))
        return db_reject("entry in directory", entry->directory);
    return error;
}

static int put(struct fs *fs, const char *sql, const struct entry *entry, const struct inode *inode)
{
    const struct query query = {
        .sql = sql,
        .numbers = {entry->directory, entry->position, inode->id, IFTODT(inode->mode)},
        .blobs = {blob_of_text(entry->name)},
    };

    return db_run(fs->db, &query);
}

int entry_add(struct fs *fs, struct inode *directory, const char *name, const struct inode *inode)
{
    const struct entry entry = {directory->id, directory->next_position++, inode->id, name};

    return put(fs, "INSERT OR FAIL INTO entry VALUES (?, ?, ?, ?, ?)", &entry, inode);
}

int entry_replace(struct fs *fs, const struct entry *entry, const struct inode *inode)
{
    return put(fs,
               "UPDATE OR FAIL entry SET inode = ?3, type = ?4, name = ?5 "
               "WHERE directory = ?1 AND position = ?2",
               entry, inode);
}

int entry_remove(struct fs *fs, const struct entry *entry)
{
    const struct query query = {.sql = "DELETE FROM entry WHERE directory = ? AND position = ?",
                                .numbers = {entry->directory, entry->position}};

    return db_run(fs->db, &query);
}

int entry_any(struct fs *fs, uint64_t directory)
{
    const struct query query = {.sql = "SELECT 1 FROM entry WHERE directory = ? LIMIT 1",
                                .numbers = {directory}};

    return db_get(fs->db, &query, NULL, 0);
}
