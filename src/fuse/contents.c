/* Requests about what regular files hold. Locks have no handlers: the kernel keeps them. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fuse/server.h"
#include "util/memory.h"
#include "util/minmax.h"

/* The caller of copy_file_range() cannot be interrupted, so one request copies only so much. */
enum { COPY_SIZE = 256 << 20 };

void handle_open(struct server *server, uint64_t inode, struct fuse_file_info *file)
{
    file->noflush = true;
    file->fh = 0;
    if ((file->flags & O_ACCMODE) != O_RDWR)
        return;

    struct mappable *const mappable = memory_allocate(sizeof *mappable);

    mappable->inode = inode;
    pthread_mutex_lock(&server->lock);
    LIST_INSERT_HEAD(&server->mappables, mappable, link);
    pthread_mutex_unlock(&server->lock);
    file->fh = (uintptr_t)mappable;
}

void handle_close(struct server *server, const struct fuse_file_info *file)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel keeps a handle as a number. */
    struct mappable *const mappable = (struct mappable *)(uintptr_t)file->fh;

    if (!mappable)
        return;
    pthread_mutex_lock(&server->lock);
    LIST_REMOVE(mappable, link);
    pthread_mutex_unlock(&server->lock);
    free(mappable);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct server *const server = request_server(request);

    /* Reads from the kernel's cache go unseen, so it is emptied when one has to be seen. */
    file->keep_cache = (file->flags & O_ACCMODE) == O_WRONLY || (file->flags & O_NOATIME) ||
                       !fs_access_is_due(server->fs, inode);
    handle_open(server, inode, file);
    if (fuse_reply_open(request, file) != 0)
        handle_close(server, file);
}

static void on_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file)
{
    (void)inode;
    handle_close(request_server(request), file);
    request_reply(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    struct fs *const fs = request_fs(request);
    void *const buffer = request_buffer(request);
    const ssize_t length =
        size > REQUEST_SIZE ? -EINVAL : fs_read(fs, inode, (uint64_t)offset, size, buffer);

    if (length < 0) {
        request_reply(request, length);
        return;
    }
    if (!(file->flags & O_NOATIME))
        fs_note_access(fs, inode);
    fuse_reply_buf(request, buffer, (size_t)length);
}

static void reply_written(fuse_req_t request, ssize_t length)
{
    if (length < 0)
        request_reply(request, length);
    else
        fuse_reply_write(request, (size_t)length);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    (void)file;
    reply_written(request, fs_write(request_fs(request), inode, (uint64_t)offset, size, bytes));
}

static void on_copy(fuse_req_t request, fuse_ino_t source, off_t source_offset,
                    struct fuse_file_info *source_file, fuse_ino_t target, off_t target_offset,
                    struct fuse_file_info *target_file, size_t size, int flags)
{
    struct fs *const fs = request_fs(request);

    (void)source_file;
    (void)target_file;
    (void)flags;
    fs_note_access(fs, source);
    reply_written(request, fs_copy(fs, source, (uint64_t)source_offset, target,
                                   (uint64_t)target_offset, (size_t)min_u64(size, COPY_SIZE)));
}

static void on_fsync(fuse_req_t request, fuse_ino_t inode, int data_only,
                     struct fuse_file_info *file)
{
    (void)inode;
    (void)data_only;
    (void)file;
    request_reply(request, fs_commit(request_fs(request)));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file)
{
    (void)file;
    request_reply(request,
                  fs_fallocate(request_fs(request), inode, mode, (uint64_t)offset, (uint64_t)size));
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    uint64_t position = (uint64_t)offset;
    const int error = fs_seek(request_fs(request), inode, whence, &position);

    (void)file;
    if (error)
        request_reply(request, error);
    else
        fuse_reply_lseek(request, (off_t)position);
}

void handle_contents(struct fuse_lowlevel_ops *handlers)
{
    handlers->open = on_open;
    handlers->release = on_release;
    handlers->read = on_read;
    handlers->write = on_write;
    handlers->copy_file_range = on_copy;
    handlers->fsync = on_fsync;
    handlers->fsyncdir = on_fsync;
    handlers->fallocate = on_fallocate;
    handlers->lseek = on_lseek;
}
