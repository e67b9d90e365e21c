#include "fs/tables/entry.h"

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

ssize_t entry_list(struct fs *fs, uint64_t id, uint64_t position, struct fs_entry entries[],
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

int entry_prepend_name(struct fs *fs, uint64_t *id, char *path, size_t *start)
{
    const struct query query = {.sql = "SELECT directory, name FROM entry WHERE inode = ? LIMIT 1",
                                .numbers = {*id}};
    struct rows rows = db_select(fs->db, &query);
    const struct blob name = db_next(&rows) ? db_blob(&rows, 1) : blob_of_text("");
    const bool fits = entry_name_is_valid(name) && name.size < *start;

    if (fits) {
        *start -= name.size + 1;
        path[*start] = '/';
        memcpy(path + *start + 1, name.bytes, name.size);
        *id = db_number(&rows, 0);
    }

    const int error = db_finish(&rows);

    return error ? error : fits;
}
