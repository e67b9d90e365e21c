#include "fuse/privileges.h"

#include <errno.h>
#include <limits.h>
#include <linux/capability.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fuse/call.h"

/*
 * Capabilities alone do not tell: they may be those of a user's own namespace, or of an NFS server
 * that acts for someone. A caller outside our process namespace has pid 0, and is judged as we are.
 */
static bool is_privileged(fuse_req_t call)
{
    const struct fuse_ctx *const caller = fuse_req_ctx(call);
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, caller->pid};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return caller->uid == 0 && syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_FSETID)].effective & CAP_TO_MASK(CAP_FSETID));
}

static bool may_keep_setgid(fuse_req_t call, gid_t group)
{
    if (fuse_req_ctx(call)->gid == group || is_privileged(call))
        return true;

    gid_t *const groups = call_buffer(call);
    const int count = fuse_req_getgroups(call, NGROUPS_MAX, groups);

    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        if (groups[i] == group)
            return true;
    return false;
}

bool privileges_lose_setgid(fuse_req_t call, fuse_ino_t inode)
{
    struct stat file;

    return fs_getattr(call_fs(call), inode, &file) == 0 && (file.st_mode & S_ISGID) &&
           !may_keep_setgid(call, file.st_gid);
}

static mode_t without_setid(fuse_req_t call, const struct stat *file)
{
    const bool keeps_setgid =
        (file->st_mode & (S_ISGID | S_IXGRP)) == S_ISGID && may_keep_setgid(call, file->st_gid);

    return file->st_mode & ~(mode_t)(keeps_setgid ? S_ISUID : S_ISUID | S_ISGID);
}

static int drop_capabilities(struct fs *fs, fuse_ino_t inode)
{
    const int error = fs_removexattr(fs, inode, FS_CAPABILITIES);

    return error == -ENODATA ? 0 : error;
}

int privileges_drop(fuse_req_t call, fuse_ino_t inode)
{
    struct fs *const fs = call_fs(call);
    struct stat file;

    if (!fs_grants_privileges(fs, inode))
        return 0;

    int error = drop_capabilities(fs, inode);

    if (!error)
        error = fs_getattr(fs, inode, &file);
    if (error || is_privileged(call))
        return error;

    const mode_t before = file.st_mode;

    file.st_mode = without_setid(call, &file);
    if (file.st_mode == before)
        return 0;
    error = fs_setattr(fs, inode, FS_SET_MODE, &file);
    call_expire_attributes(call, inode);
    return error;
}

void privileges_note_removal(fuse_req_t call, fuse_ino_t inode, const char *name)
{
    if (strcmp(name, FS_CAPABILITIES) == 0)
        call_server(call)->disarmed = inode;
}

/*
 * A call that sets nothing is chown(-1, -1), which clears the bits if the caller may. Or else it
 * comes before a write, which sees to them: for root, only once capabilities have been removed.
 */
static bool clears_setid(fuse_req_t call, unsigned fields, const struct stat *file)
{
    if (fields & (FS_SET_UID | FS_SET_GID))
        return true;
    if (fields & FS_SET_SIZE)
        return !is_privileged(call);
    if (is_privileged(call))
        return atomic_exchange(&call_server(call)->disarmed, 0) != file->st_ino;
    return fuse_req_ctx(call)->uid == file->st_uid || fuse_req_ctx(call)->uid == 0;
}

int privileges_amend(fuse_req_t call, fuse_ino_t inode, unsigned *fields, struct stat *wanted)
{
    struct fs *const fs = call_fs(call);
    const bool strips = *fields & (FS_SET_UID | FS_SET_GID | FS_SET_SIZE);
    struct stat file;

    if ((*fields != 0 && !strips) || !fs_grants_privileges(fs, inode))
        return 0;

    const int error = fs_getattr(fs, inode, &file);

    if (error)
        return error;
    if (*fields & FS_SET_MODE)
        file.st_mode = wanted->st_mode;
    if (clears_setid(call, *fields, &file)) {
        wanted->st_mode = without_setid(call, &file);
        *fields |= FS_SET_MODE;
    }
    return strips ? drop_capabilities(fs, inode) : 0;
}
