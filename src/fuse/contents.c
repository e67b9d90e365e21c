#include "fuse/contents.h"

#include <errno.h>

#include "fuse/call.h"
#include "fuse/privileges.h"
#include "util/minmax.h"

/* The caller of copy_file_range() cannot be interrupted, so one call copies only so much. */
enum { COPY_SIZE = 256 << 20 };

/* Reads from the kernel's cache go unseen. So if it may hold the file, opening counts as one. */
static void on_open(fuse_req_t call, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct fs *const fs = call_fs(call);
    const bool reads = (file->flags & O_ACCMODE) != O_WRONLY && !(file->flags & O_NOATIME);

    if (reads && fs_pin_is_marked(fs, inode) && fs_note_access(fs, inode))
        call_expire_attributes(call, inode);
    file->keep_cache = true;
    fuse_reply_open(call, file);
}

static void on_read(fuse_req_t call, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    struct fs *const fs = call_fs(call);
    void *const buffer = call_buffer(call);
    const ssize_t length =
        size > CALL_SIZE ? -EINVAL : fs_read(fs, inode, (uint64_t)offset, size, buffer);

    if (length < 0) {
        call_reply(call, length);
        return;
    }
    fs_mark_pin(fs, inode);
    if (!(file->flags & O_NOATIME))
        fs_note_access(fs, inode);
    fuse_reply_buf(call, buffer, (size_t)length);
}

static void reply_written(fuse_req_t call, ssize_t length)
{
    if (length < 0)
        call_reply(call, length);
    else
        fuse_reply_write(call, (size_t)length);
}

static void on_write(fuse_req_t call, fuse_ino_t inode, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *file)
{
    struct fs *const fs = call_fs(call);
    /* Pages of a mapping come from nobody in particular, and take nothing away. */
    const int error = file->writepage ? 0 : privileges_drop(call, inode);

    fs_mark_pin(fs, inode);
    reply_written(call, error ? error : fs_write(fs, inode, (uint64_t)offset, size, bytes));
}

static void on_copy(fuse_req_t call, fuse_ino_t source, off_t source_offset,
                    struct fuse_file_info *source_file, fuse_ino_t target, off_t target_offset,
                    struct fuse_file_info *target_file, size_t size, int flags)
{
    struct fs *const fs = call_fs(call);
    const int error = privileges_drop(call, target);

    (void)source_file;
    (void)target_file;
    (void)flags;
    if (fs_note_access(fs, source))
        call_expire_attributes(call, source);
    reply_written(call, error ? error
                              : fs_copy(fs, source, (uint64_t)source_offset, target,
                                        (uint64_t)target_offset, (size_t)min_u64(size, COPY_SIZE)));
}

static void on_fsync(fuse_req_t call, fuse_ino_t inode, int data_only, struct fuse_file_info *file)
{
    (void)inode;
    (void)file;
    if (!data_only)
        (void)fs_store_accesses(call_fs(call));
    call_reply(call, fs_sync(call_fs(call)));
}

static void on_fallocate(fuse_req_t call, fuse_ino_t inode, int mode, off_t offset, off_t size,
                         struct fuse_file_info *file)
{
    int error = privileges_drop(call, inode);

    (void)file;
    if (!error)
        error = fs_fallocate(call_fs(call), inode, mode, (uint64_t)offset, (uint64_t)size);
    /* It may have got part of the way. */
    if (error)
        call_expire_attributes(call, inode);
    call_reply(call, error);
}

static void on_lseek(fuse_req_t call, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    uint64_t position = (uint64_t)offset;
    const int error = fs_seek(call_fs(call), inode, whence, &position);

    (void)file;
    if (error)
        call_reply(call, error);
    else
        fuse_reply_lseek(call, (off_t)position);
}

void contents_add_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->open = on_open;
    handlers->read = on_read;
    handlers->write = on_write;
    handlers->copy_file_range = on_copy;
    handlers->fsync = on_fsync;
    handlers->fsyncdir = on_fsync;
    handlers->fallocate = on_fallocate;
    handlers->lseek = on_lseek;
}
