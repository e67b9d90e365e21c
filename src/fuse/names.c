#include "fuse/names.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "fuse/call.h"

enum { ENTRY_BATCH = 32 };

static struct fuse_entry_param describe(const struct stat *attributes)
{
    return (struct fuse_entry_param){
        .ino = attributes->st_ino,
        .attr = *attributes,
        .attr_timeout = CACHE_SECONDS,
        .entry_timeout = CACHE_SECONDS,
    };
}

/* For an inode that has been pinned. The file is NULL unless the call also opens it. */
static void reply_pinned(fuse_req_t call, const struct stat *attributes,
                         const struct fuse_file_info *file)
{
    struct fs *const fs = call_fs(call);
    const struct fuse_entry_param entry = describe(attributes);

    if ((file ? fuse_reply_create(call, &entry, file) : fuse_reply_entry(call, &entry)) != 0)
        fs_unpin(fs, entry.ino, 1);
}

static void reply_entry(fuse_req_t call, int error, const struct stat *attributes,
                        const struct fuse_file_info *file)
{
    if (error) {
        call_reply(call, error);
        return;
    }
    fs_pin(call_fs(call), attributes->st_ino);
    reply_pinned(call, attributes, file);
}

static void on_lookup(fuse_req_t call, fuse_ino_t directory, const char *name)
{
    struct stat attributes;
    const int error = fs_lookup(call_fs(call), directory, name, &attributes);

    if (error == -ENOENT)
        fuse_reply_entry(call, &(struct fuse_entry_param){.entry_timeout = CACHE_SECONDS});
    else
        reply_entry(call, error, &attributes, NULL);
}

static void on_forget(fuse_req_t call, fuse_ino_t inode, uint64_t count)
{
    fs_unpin(call_fs(call), inode, count);
    fuse_reply_none(call);
}

static void make(fuse_req_t call, fuse_ino_t directory, const char *name, struct fs_new_inode what,
                 const struct fuse_file_info *file)
{
    const struct fuse_ctx *const caller = fuse_req_ctx(call);
    struct stat attributes;

    what.umask = caller->umask;
    what.uid = caller->uid;
    what.gid = caller->gid;

    const int error = fs_create(call_fs(call), directory, name, &what, &attributes);

    if (error || name)
        reply_entry(call, error, &attributes, file);
    else
        reply_pinned(call, &attributes, file);
}

static void on_mknod(fuse_req_t call, fuse_ino_t directory, const char *name, mode_t mode,
                     dev_t device)
{
    make(call, directory, name, (struct fs_new_inode){.mode = mode, .device = device}, NULL);
}

static void on_mkdir(fuse_req_t call, fuse_ino_t directory, const char *name, mode_t mode)
{
    make(call, directory, name, (struct fs_new_inode){.mode = S_IFDIR | mode}, NULL);
}

static void on_symlink(fuse_req_t call, const char *target, fuse_ino_t directory, const char *name)
{
    make(call, directory, name, (struct fs_new_inode){.mode = S_IFLNK, .target = target}, NULL);
}

static void on_create(fuse_req_t call, fuse_ino_t directory, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    const bool nameless = (file->flags & O_TMPFILE) == O_TMPFILE; /* see recast.h */

    make(call, directory, nameless ? NULL : name,
         (struct fs_new_inode){.mode = S_IFREG | (mode & ALLPERMS)}, file);
}

static void on_link(fuse_req_t call, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
    struct stat attributes;
    const int error = fs_link(call_fs(call), inode, directory, name, &attributes);

    reply_entry(call, error, &attributes, NULL);
}

static void on_unlink(fuse_req_t call, fuse_ino_t directory, const char *name)
{
    call_reply(call, fs_unlink(call_fs(call), directory, name));
}

static void on_rmdir(fuse_req_t call, fuse_ino_t directory, const char *name)
{
    call_reply(call, fs_rmdir(call_fs(call), directory, name));
}

/* The kernel keeps a directory's listing when it moves, although ".." has changed. */
static void expire_listing(fuse_req_t call, fuse_ino_t parent, const char *name)
{
    struct stat moved;

    if (fs_lookup(call_fs(call), parent, name, &moved) == 0 && S_ISDIR(moved.st_mode))
        (void)fuse_lowlevel_notify_inval_inode(call_server(call)->session, moved.st_ino, 0, 0);
}

static void on_rename(fuse_req_t call, fuse_ino_t directory, const char *name,
                      fuse_ino_t new_directory, const char *new_name, unsigned flags)
{
    const int error = fs_rename(call_fs(call), directory, name, new_directory, new_name, flags);

    if (!error && directory != new_directory) {
        expire_listing(call, new_directory, new_name);
        if (flags & RENAME_EXCHANGE)
            expire_listing(call, directory, name);
    }
    call_reply(call, error);
}

static void on_readlink(fuse_req_t call, fuse_ino_t inode)
{
    char target[FS_TARGET_MAX + 1];
    const int error = fs_readlink(call_fs(call), inode, target);

    if (error) {
        call_reply(call, error);
        return;
    }
    fs_note_access(call_fs(call), inode);
    fuse_reply_readlink(call, target);
}

static void on_opendir(fuse_req_t call, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    if (call_server(call)->skip_opendir)
        fuse_reply_err(call, ENOSYS);
    else
        fuse_reply_open(call, file);
}

struct listing {
    fuse_req_t call;
    bool plus; /* each entry counts as a lookup */
    char *buffer;
    size_t size;
    size_t used;
};

/* Returns false if the entry does not fit. */
static bool add_entry(struct listing *listing, const struct fs_entry *entry)
{
    char *const at = listing->buffer + listing->used;
    const size_t room = listing->size - listing->used;
    struct fuse_entry_param described = describe(&entry->attributes);

    if (!listing->plus || entry->attributes.st_nlink == 0 || strcmp(entry->name, ".") == 0 ||
        strcmp(entry->name, "..") == 0)
        described.ino = 0;

    const size_t size = listing->plus ? fuse_add_direntry_plus(listing->call, at, room, entry->name,
                                                               &described, (off_t)entry->next)
                                      : fuse_add_direntry(listing->call, at, room, entry->name,
                                                          &entry->attributes, (off_t)entry->next);

    if (size > room)
        return false;
    if (described.ino != 0)
        fs_pin(call_fs(listing->call), described.ino);
    listing->used += size;
    return true;
}

static ssize_t fill_listing(struct listing *listing, fuse_ino_t directory, uint64_t position)
{
    struct fs_entry entries[ENTRY_BATCH];

    for (;;) {
        const ssize_t count =
            fs_readdir(call_fs(listing->call), directory, position, entries, ENTRY_BATCH);

        if (count <= 0)
            return count;
        for (ssize_t i = 0; i < count; i++)
            if (!add_entry(listing, &entries[i]))
                return 0;
        position = entries[count - 1].next;
    }
}

static void list(fuse_req_t call, fuse_ino_t directory, size_t size, off_t position, bool plus)
{
    struct listing listing = {call, plus, call_buffer(call), size < CALL_SIZE ? size : CALL_SIZE,
                              0};
    const ssize_t error = fill_listing(&listing, directory, (uint64_t)position);

    if (position == 0)
        fs_note_access(call_fs(call), directory);
    if (error && listing.used == 0)
        call_reply(call, error);
    else
        fuse_reply_buf(call, listing.buffer, listing.used);
}

static void on_readdir(fuse_req_t call, fuse_ino_t directory, size_t size, off_t position,
                       struct fuse_file_info *file)
{
    (void)file;
    list(call, directory, size, position, false);
}

static void on_readdirplus(fuse_req_t call, fuse_ino_t directory, size_t size, off_t position,
                           struct fuse_file_info *file)
{
    (void)file;
    list(call, directory, size, position, true);
}

void names_add_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->lookup = on_lookup;
    handlers->forget = on_forget;
    handlers->mknod = on_mknod;
    handlers->mkdir = on_mkdir;
    handlers->symlink = on_symlink;
    handlers->create = on_create;
    handlers->link = on_link;
    handlers->unlink = on_unlink;
    handlers->rmdir = on_rmdir;
    handlers->rename = on_rename;
    handlers->readlink = on_readlink;
    handlers->opendir = on_opendir;
    handlers->readdir = on_readdir;
    handlers->readdirplus = on_readdirplus;
}
