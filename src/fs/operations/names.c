/* The operations that add, remove and move names. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "fs/operations/change.h"
#include "fs/space/space.h"
#include "fs/tables/entry.h"
#include "fs/tables/totals.h"
#include "fs/tables/xattr.h"

static int find_vacancy(struct fs *fs, uint64_t id, const char *name, struct inode *directory)
{
    struct entry entry;
    const int error = entry_find(fs, id, name, directory, &entry);

    return !error && entry.inode != 0 ? -EEXIST : error;
}

static int store_directory(struct fs *fs, struct inode *directory, struct timespec now)
{
    directory->mtime = directory->ctime = now;
    return inode_store(fs, directory);
}

static int add_name(struct fs *fs, struct inode *directory, const char *name,
                    const struct inode *inode)
{
    const int error = entry_add(fs, directory, name, inode);

    return error ? error : store_directory(fs, directory, inode->ctime);
}

static struct inode new_inode(const struct inode *directory, const struct fs_new_inode *what,
                              struct timespec now)
{
    struct inode inode = {
        .mode = what->mode & (S_IFMT | PERMISSION_BITS),
        .uid = what->uid,
        .gid = directory->mode & S_ISGID ? directory->gid : what->gid,
        .links = 1,
        .size = S_ISLNK(what->mode) ? strlen(what->target) : 0,
        .device = S_ISCHR(what->mode) || S_ISBLK(what->mode) ? what->device : 0,
        .atime = now,
        .mtime = now,
        .ctime = now,
        .btime = now,
    };

    if (S_ISLNK(inode.mode))
        inode.mode = S_IFLNK | ACCESSPERMS;
    if (S_ISDIR(inode.mode)) {
        inode.mode |= directory->mode & S_ISGID;
        inode.links = 2;
        inode.parent = directory->id;
        inode.next_position = FIRST_POSITION;
    }
    return inode;
}

static int reserve_numbers(struct fs *fs)
{
    int error = change_begin(fs, HEADROOM_TO_DELETE);

    if (error)
        return error;

    const uint64_t limit = inode_reserve_numbers(fs);

    error = change_end(fs, 0);
    if (!error)
        error = fs_commit(fs);
    tables_lock(fs);
    if (!error)
        inode_allow_numbers(fs, limit);
    tables_unlock(fs);
    return error;
}

static int create(struct fs *fs, uint64_t id, const char *name, const struct fs_new_inode *what,
                  struct stat *attributes)
{
    struct inode directory;
    int error = name ? find_vacancy(fs, id, name, &directory) : inode_get(fs, id, &directory);

    if (error)
        return error;
    if (S_ISDIR(what->mode) && ++directory.links == 0)
        return -EMLINK;

    struct inode inode = new_inode(&directory, what, inode_stamp(fs));

    if (!name)
        inode.links = 0;
    if (S_ISLNK(inode.mode)) {
        error = inode_insert(fs, &inode);
        if (!error)
            error = inode_store_target(fs, inode.id, what->target);
    } else {
        error = xattr_insert_heir(fs, &directory, what->umask, &inode);
    }
    if (!error && name)
        error = add_name(fs, &directory, name, &inode);
    else if (!error)
        inode_pin_nameless(fs, inode.id);
    inode_describe(fs, &inode, attributes);
    return error;
}

int fs_create(struct fs *fs, uint64_t directory, const char *name, const struct fs_new_inode *what,
              struct stat *attributes)
{
    if (!inode_type_is_valid(what->mode) || (!name && !S_ISREG(what->mode)))
        return -EINVAL;
    if (S_ISLNK(what->mode) && (!what->target || what->target[0] == '\0'))
        return -ENOENT;
    if (S_ISLNK(what->mode) && strlen(what->target) > FS_TARGET_MAX)
        return -ENAMETOOLONG;

    int error;

    do {
        error = change_begin(fs, HEADROOM_TO_ADD);
        if (!error)
            error = change_end(fs, create(fs, directory, name, what, attributes));
    } while (error == -EAGAIN && (error = reserve_numbers(fs)) == 0);
    return error;
}

static int add_link(struct fs *fs, uint64_t id, uint64_t directory_id, const char *name,
                    struct stat *attributes)
{
    struct inode directory;
    struct inode inode;
    int error = find_vacancy(fs, directory_id, name, &directory);

    if (!error)
        error = inode_get(fs, id, &inode);
    if (error)
        return error;
    if (S_ISDIR(inode.mode))
        return -EPERM;
    if (inode.links >= FS_LINK_MAX)
        return -EMLINK;
    inode.links++;
    inode.ctime = inode_stamp(fs);
    error = inode_store(fs, &inode);
    if (!error)
        error = add_name(fs, &directory, name, &inode);
    inode_describe(fs, &inode, attributes);
    return error;
}

int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
            struct stat *attributes)
{
    const int error = change_begin(fs, HEADROOM_TO_ADD);

    return error ? error : change_end(fs, add_link(fs, inode, directory, name, attributes));
}

/* Takes a link from an inode whose entry is going. The caller stores the directory. */
static int drop_link(struct fs *fs, struct inode *directory, struct inode *inode, bool as_directory,
                     struct timespec now)
{
    if (as_directory != S_ISDIR(inode->mode))
        return as_directory ? -ENOTDIR : -EISDIR;
    if (as_directory) {
        const int any = entry_any(fs, inode->id);

        if (any != 0)
            return any < 0 ? any : -ENOTEMPTY;
        directory->links--;
    }
    inode->links = as_directory ? 0 : inode->links - 1;
    inode->ctime = now;
    return inode_store(fs, inode);
}

/* Ends a change, and starts deleting the inode if the change took its last link. */
static int end_removal(struct fs *fs, int error, const struct inode *removed)
{
    error = change_end(fs, error);
    if (!error && removed->id != 0 && removed->links == 0)
        reaper_start(fs, removed->id);
    return error;
}

static int remove_name(struct fs *fs, uint64_t id, const char *name, bool as_directory)
{
    struct inode directory;
    struct inode inode = {0};
    struct entry entry;
    int error = change_begin(fs, HEADROOM_TO_DELETE);

    if (error)
        return error;
    error = entry_find(fs, id, name, &directory, &entry);
    if (!error)
        error = entry_follow(fs, &entry, &inode);
    if (!error)
        error = drop_link(fs, &directory, &inode, as_directory, inode_stamp(fs));
    if (!error)
        error = entry_remove(fs, &entry);
    if (!error)
        error = store_directory(fs, &directory, inode.ctime);
    return end_removal(fs, error, &inode);
}

int fs_unlink(struct fs *fs, uint64_t directory, const char *name)
{
    return remove_name(fs, directory, name, false);
}

int fs_rmdir(struct fs *fs, uint64_t directory, const char *name)
{
    return remove_name(fs, directory, name, true);
}

/* One end of a rename. Both point to the same directory if the name stays in it. */
struct side {
    struct inode *directory;
    struct entry entry;
    struct inode inode;
};

/* -EINVAL if the directory with this id is the ancestor, or lies below it. */
static int refuse_descendant(struct fs *fs, uint64_t id, uint64_t ancestor)
{
    for (uint64_t steps = 0; id != FS_ROOT; steps++) {
        struct inode directory;

        if (id == ancestor)
            return -EINVAL;

        const int error = inode_load(fs, id, &directory);

        if (error == -ESTALE || steps > totals_of(fs)->inodes)
            return db_reject("ancestry of directory", id);
        if (error)
            return error;
        id = directory.parent;
    }
    return 0;
}

/* Updates the inode on one side for its move to the other side's directory. */
static int move_inode(struct fs *fs, struct side *from, struct side *to, struct timespec now)
{
    if (S_ISDIR(from->inode.mode) && from->directory != to->directory) {
        const int error = refuse_descendant(fs, to->directory->id, from->inode.id);

        if (error)
            return error;
        from->directory->links--;
        if (++to->directory->links == 0)
            return -EMLINK;
        from->inode.parent = to->directory->id;
    }
    from->inode.ctime = now;
    return inode_store(fs, &from->inode);
}

static int leave_whiteout(struct fs *fs, const struct side *from, struct timespec now)
{
    const struct fs_new_inode what = {
        .mode = S_IFCHR, .uid = from->inode.uid, .gid = from->inode.gid};
    struct inode whiteout = new_inode(from->directory, &what, now);
    const int error = inode_insert(fs, &whiteout);

    return error ? error : entry_replace(fs, &from->entry, &whiteout);
}

/* Entries keep their positions where they can, so a reader of the directory meets each once. */
static int move_entries(struct fs *fs, struct side *from, struct side *to, unsigned flags,
                        struct timespec now)
{
    if (flags == 0 && to->entry.inode == 0 && from->directory == to->directory) {
        from->entry.name = to->entry.name;
        return entry_replace(fs, &from->entry, &from->inode);
    }

    const int error = to->entry.inode != 0
                          ? entry_replace(fs, &to->entry, &from->inode)
                          : entry_add(fs, to->directory, to->entry.name, &from->inode);

    if (error)
        return error;
    if (flags & RENAME_EXCHANGE)
        return entry_replace(fs, &from->entry, &to->inode);
    return flags & RENAME_WHITEOUT ? leave_whiteout(fs, from, now) : entry_remove(fs, &from->entry);
}

static int move(struct fs *fs, struct side *from, struct side *to, unsigned flags)
{
    const struct timespec now = inode_stamp(fs);
    int error = entry_follow(fs, &from->entry, &from->inode);

    if (!error && (to->entry.inode != 0 || (flags & RENAME_EXCHANGE)))
        error = flags & RENAME_NOREPLACE ? -EEXIST : entry_follow(fs, &to->entry, &to->inode);
    if (error || from->inode.id == to->inode.id)
        return error;

    error = move_inode(fs, from, to, now);
    if (!error && (flags & RENAME_EXCHANGE))
        error = move_inode(fs, to, from, now);
    else if (!error && to->inode.id != 0)
        error = drop_link(fs, to->directory, &to->inode, S_ISDIR(from->inode.mode), now);
    if (!error)
        error = move_entries(fs, from, to, flags & ~(unsigned)RENAME_NOREPLACE, now);
    if (!error)
        error = store_directory(fs, from->directory, now);
    return error ? error : store_directory(fs, to->directory, now);
}

static int try_rename(struct fs *fs, uint64_t directory, const char *name, uint64_t new_directory,
                      const char *new_name, unsigned flags)
{
    struct inode directories[2];
    struct side from = {.directory = &directories[0]};
    struct side to = {.directory = &directories[directory != new_directory]};
    int error = change_begin(fs, HEADROOM_TO_ALTER);

    if (error)
        return error;
    error = entry_find(fs, directory, name, from.directory, &from.entry);
    if (!error)
        error = entry_find(fs, new_directory, new_name, to.directory, &to.entry);
    if (!error)
        error = move(fs, &from, &to, flags);
    return end_removal(fs, error, &to.inode);
}

int fs_rename(struct fs *fs, uint64_t directory, const char *name, uint64_t new_directory,
              const char *new_name, unsigned flags)
{
    int error;

    if (flags != RENAME_EXCHANGE && (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_WHITEOUT)))
        return -EINVAL;
    do
        error = try_rename(fs, directory, name, new_directory, new_name, flags);
    while (error == -EAGAIN && (error = reserve_numbers(fs)) == 0);
    return error;
}
