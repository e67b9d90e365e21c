/* The operations that read names. */
#include <dirent.h>
#include <errno.h>
#include <string.h>

#include "fs/entry.h"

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

    pthread_mutex_lock(&fs->db_lock);
    const int error = look_up(fs, directory, name, &inode);
    if (!error)
        inode_describe(fs, &inode, attributes);
    pthread_mutex_unlock(&fs->db_lock);
    return error;
}

static int read_target(struct fs *fs, uint64_t id, char target[FS_TARGET_MAX + 1])
{
    const struct query query = {.sql = "SELECT target FROM symlink WHERE inode = ?",
                                .numbers = {id}};
    struct inode link;
    const int error = inode_get(fs, id, &link);

    if (error || !S_ISLNK(link.mode))
        return error ? error : -EINVAL;

    struct rows rows = db_select(fs->db, &query);
    const struct blob text = db_next(&rows) ? db_blob(&rows, 0) : blob_of_text("");

    if (text.size > 0 && text.size <= FS_TARGET_MAX && !memchr(text.bytes, '\0', text.size)) {
        memcpy(target, text.bytes, text.size);
        target[text.size] = '\0';
    } else if (!rows.error) {
        rows.error = db_reject("target of link", id);
    }
    return db_finish(&rows);
}

int fs_readlink(struct fs *fs, uint64_t inode, char target[FS_TARGET_MAX + 1])
{
    pthread_mutex_lock(&fs->db_lock);
    const int error = read_target(fs, inode, target);
    pthread_mutex_unlock(&fs->db_lock);
    return error;
}

static void fill(struct fs_entry *entry, struct blob name, uint64_t position, uint64_t id,
                 mode_t type)
{
    memcpy(entry->name, name.bytes, name.size);
    entry->name[name.size] = '\0';
    entry->next = position + 1;
    entry->attributes = (struct stat){.st_ino = id, .st_mode = type};
}

static ssize_t list_names(struct fs *fs, uint64_t id, uint64_t position, struct fs_entry entries[],
                          size_t capacity)
{
    const struct query query = {
        .sql = "SELECT position, inode, type, name FROM entry "
               "WHERE directory = ? AND position >= ? ORDER BY position",
        .numbers = {id, position},
    };
    struct rows rows = db_select(fs->db, &query);
    size_t count = 0;

    while (count < capacity && db_next(&rows)) {
        const uint64_t at = db_number(&rows, 0);
        const mode_t type = (mode_t)DTTOIF(db_number(&rows, 2)) & S_IFMT;
        const struct blob name = db_blob(&rows, 3);

        if (at < position || at >= INODE_LIMIT || !entry_name_is_valid(name) ||
            !inode_type_is_valid(type))
            rows.error = db_reject("entry in directory", id);
        else
            fill(&entries[count++], name, at, db_number(&rows, 1), type);
        position = at + 1;
    }

    const int error = db_finish(&rows);

    return error && count == 0 ? error : (ssize_t)count;
}

static ssize_t list(struct fs *fs, uint64_t id, uint64_t position, struct fs_entry entries[],
                    size_t capacity)
{
    struct inode directory;
    const int error = inode_get(fs, id, &directory);
    size_t dots = 0;

    if (error || !S_ISDIR(directory.mode))
        return error ? error : -ENOTDIR;
    if (position >= INODE_LIMIT)
        return 0;
    for (; position < FIRST_POSITION && dots < capacity; position++)
        fill(&entries[dots++], blob_of_text(position == 0 ? "." : ".."), position,
             position == 0 ? id : directory.parent, S_IFDIR);

    const ssize_t names = list_names(fs, id, position, entries + dots, capacity - dots);

    if (names < 0 && dots == 0)
        return names;
    return (ssize_t)dots + (names < 0 ? 0 : names);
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
    pthread_mutex_lock(&fs->db_lock);
    const ssize_t count = list(fs, directory, position, entries, capacity);
    for (ssize_t i = 0; i < count; i++)
        add_attributes(fs, directory, &entries[i]);
    pthread_mutex_unlock(&fs->db_lock);
    return count;
}
