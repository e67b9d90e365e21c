/* Requests about names. Each inode that the kernel is told of is pinned until forgotten. */
#include <errno.h>
#include <string.h>

#include "fuse/server.h"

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

static void reply_entry(fuse_req_t request, int error, const struct stat *attributes)
{
    struct fs *const fs = request_fs(request);

    if (error) {
        request_reply(request, error);
        return;
    }

    const struct fuse_entry_param entry = describe(attributes);

    fs_pin(fs, entry.ino);
    if (fuse_reply_entry(request, &entry) != 0)
        fs_unpin(fs, entry.ino, 1);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct stat attributes;
    const int error = fs_lookup(request_fs(request), directory, name, &attributes);

    if (error == -ENOENT)
        fuse_reply_entry(request, &(struct fuse_entry_param){.entry_timeout = CACHE_SECONDS});
    else
        reply_entry(request, error, &attributes);
}

static void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t count)
{
    fs_unpin(request_fs(request), inode, count);
    fuse_reply_none(request);
}

static int make(fuse_req_t request, fuse_ino_t directory, const char *name,
                struct fs_new_inode what, struct stat *attributes)
{
    const struct fuse_ctx *const caller = fuse_req_ctx(request);

    what.umask = caller->umask;
    what.uid = caller->uid;
    what.gid = caller->gid;
    return fs_create(request_fs(request), directory, name, &what, attributes);
}

static void make_and_reply(fuse_req_t request, fuse_ino_t directory, const char *name,
                           struct fs_new_inode what)
{
    struct stat attributes;

    reply_entry(request, make(request, directory, name, what, &attributes), &attributes);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                     dev_t device)
{
    make_and_reply(request, directory, name, (struct fs_new_inode){.mode = mode, .device = device});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    make_and_reply(request, directory, name, (struct fs_new_inode){.mode = S_IFDIR | mode});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
                       const char *name)
{
    make_and_reply(request, directory, name,
                   (struct fs_new_inode){.mode = S_IFLNK, .target = target});
}

static void on_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    struct fs *const fs = request_fs(request);
    const struct fs_new_inode what = {.mode = S_IFREG | (mode & ALLPERMS)};
    struct stat attributes;
    const int error = make(request, directory, name, what, &attributes);

    if (error) {
        request_reply(request, error);
        return;
    }

    const struct fuse_entry_param entry = describe(&attributes);

    fs_pin(fs, entry.ino);
    if (fuse_reply_create(request, &entry, file) != 0)
        fs_unpin(fs, entry.ino, 1);
}

static void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
    struct stat attributes;
    const int error = fs_link(request_fs(request), inode, directory, name, &attributes);

    reply_entry(request, error, &attributes);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    request_reply(request, fs_unlink(request_fs(request), directory, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    request_reply(request, fs_rmdir(request_fs(request), directory, name));
}

static void on_rename(fuse_req_t request, fuse_ino_t directory, const char *name,
                      fuse_ino_t new_directory, const char *new_name, unsigned flags)
{
    request_reply(request,
                  fs_rename(request_fs(request), directory, name, new_directory, new_name, flags));
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    char target[FS_TARGET_MAX + 1];
    const int error = fs_readlink(request_fs(request), inode, target);

    if (error) {
        request_reply(request, error);
        return;
    }
    fs_note_access(request_fs(request), inode);
    fuse_reply_readlink(request, target);
}

static void on_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    if (request_server(request)->skip_opendir)
        fuse_reply_err(request, ENOSYS);
    else
        fuse_reply_open(request, file);
}

struct listing {
    fuse_req_t request;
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

    const size_t size = listing->plus
                            ? fuse_add_direntry_plus(listing->request, at, room, entry->name,
                                                     &described, (off_t)entry->next)
                            : fuse_add_direntry(listing->request, at, room, entry->name,
                                                &entry->attributes, (off_t)entry->next);

    if (size > room)
        return false;
    if (described.ino != 0)
        fs_pin(request_fs(listing->request), described.ino);
    listing->used += size;
    return true;
}

static ssize_t fill_listing(struct listing *listing, fuse_ino_t directory, uint64_t position)
{
    struct fs_entry entries[ENTRY_BATCH];

    for (;;) {
        const ssize_t count =
            fs_readdir(request_fs(listing->request), directory, position, entries, ENTRY_BATCH);

        if (count <= 0)
            return count;
        for (ssize_t i = 0; i < count; i++)
            if (!add_entry(listing, &entries[i]))
                return 0;
        position = entries[count - 1].next;
    }
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position, bool plus)
{
    struct listing listing = {request, plus, request_buffer(request),
                              size < REQUEST_SIZE ? size : REQUEST_SIZE, 0};
    const ssize_t error = fill_listing(&listing, directory, (uint64_t)position);

    if (position == 0)
        fs_note_access(request_fs(request), directory);
    if (error && listing.used == 0)
        request_reply(request, error);
    else
        fuse_reply_buf(request, listing.buffer, listing.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, directory, size, position, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t position,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, directory, size, position, true);
}

void handle_names(struct fuse_lowlevel_ops *handlers)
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
