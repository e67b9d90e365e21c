#include "fuse/attributes.h"

#include <errno.h>
#include <string.h>
#include <sys/xattr.h>

#include "fuse/call.h"
#include "fuse/privileges.h"
#include "fuse/recast.h"

static void on_getattr(fuse_req_t call, fuse_ino_t inode, struct fuse_file_info *file)
{
    struct stat attributes;
    struct timespec birth;
    const int error = fs_getattr_with_birth(call_fs(call), inode, &attributes, &birth);

    if (error)
        call_reply(call, error);
    else if (file && file->fh == HANDLE_OF_STATX)
        recast_reply_statx(call, &attributes, birth);
    else
        fuse_reply_attr(call, &attributes, CACHE_SECONDS);
}

static void on_setattr(fuse_req_t call, fuse_ino_t inode, struct stat *attributes, int wanted,
                       struct fuse_file_info *file)
{
    static const struct {
        int wanted;
        enum fs_field field;
    } translations[] = {
        {FUSE_SET_ATTR_MODE, FS_SET_MODE},   {FUSE_SET_ATTR_UID, FS_SET_UID},
        {FUSE_SET_ATTR_GID, FS_SET_GID},     {FUSE_SET_ATTR_SIZE, FS_SET_SIZE},
        {FUSE_SET_ATTR_ATIME, FS_SET_ATIME}, {FUSE_SET_ATTR_MTIME, FS_SET_MTIME},
        {FUSE_SET_ATTR_CTIME, FS_SET_CTIME},
    };
    unsigned fields = 0;

    (void)file;
    for (size_t i = 0; i < sizeof translations / sizeof translations[0]; i++)
        if (wanted & translations[i].wanted)
            fields |= translations[i].field;
    if (wanted & FUSE_SET_ATTR_ATIME_NOW)
        attributes->st_atim.tv_nsec = UTIME_NOW;
    if (wanted & FUSE_SET_ATTR_MTIME_NOW)
        attributes->st_mtim.tv_nsec = UTIME_NOW;

    int error = privileges_amend(call, inode, &fields, attributes);

    if (!error)
        error = fs_setattr(call_fs(call), inode, fields, attributes);
    if (error)
        call_reply(call, error);
    else
        fuse_reply_attr(call, attributes, CACHE_SECONDS);
}

static void on_statfs(fuse_req_t call, fuse_ino_t inode)
{
    struct statvfs space;

    (void)inode;
    fs_statfs(call_fs(call), &space);
    fuse_reply_statfs(call, &space);
}

/* Replies with length bytes of the buffer, or with just the length if size is zero. */
static void reply_xattr(fuse_req_t call, ssize_t length, const void *buffer, size_t size)
{
    if (length < 0)
        call_reply(call, length);
    else if (size == 0)
        fuse_reply_xattr(call, (size_t)length);
    else if ((size_t)length > size)
        call_reply(call, -ERANGE);
    else
        fuse_reply_buf(call, buffer, (size_t)length);
}

static void on_getxattr(fuse_req_t call, fuse_ino_t inode, const char *name, size_t size)
{
    void *const value = call_buffer(call);

    reply_xattr(call, fs_getxattr(call_fs(call), inode, name, value, FS_XATTR_VALUE_MAX), value,
                size);
}

static size_t hide_trusted(char *names, size_t size)
{
    static const char prefix[] = "trusted.";
    size_t kept = 0;

    for (size_t at = 0, length; at < size; at += length) {
        length = strlen(names + at) + 1;
        if (strncmp(names + at, prefix, sizeof prefix - 1) != 0) {
            memmove(names + kept, names + at, length);
            kept += length;
        }
    }
    return kept;
}

static void on_listxattr(fuse_req_t call, fuse_ino_t inode, size_t size)
{
    char *const names = call_buffer(call);
    ssize_t length = fs_listxattr(call_fs(call), inode, names, FS_XATTR_VALUE_MAX);

    if (length > 0 && fuse_req_ctx(call)->uid != 0)
        length = (ssize_t)hide_trusted(names, (size_t)length);
    reply_xattr(call, length, names, size);
}

static void on_setxattr(fuse_req_t call, fuse_ino_t inode, const char *name, const char *value,
                        size_t size, int flags)
{
    flags &= XATTR_CREATE | XATTR_REPLACE;
    if (privileges_lose_setgid(call, inode))
        flags |= FS_XATTR_CLEAR_SETGID;
    call_reply(call, fs_setxattr(call_fs(call), inode, name, value, size, flags));
}

static void on_removexattr(fuse_req_t call, fuse_ino_t inode, const char *name)
{
    privileges_note_removal(call, inode, name);
    call_reply(call, fs_removexattr(call_fs(call), inode, name));
}

void attributes_add_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->getattr = on_getattr;
    handlers->setattr = on_setattr;
    handlers->statfs = on_statfs;
    handlers->getxattr = on_getxattr;
    handlers->listxattr = on_listxattr;
    handlers->setxattr = on_setxattr;
    handlers->removexattr = on_removexattr;
}
