/* The operations on an inode's mode, owner, size and times. */
#include <errno.h>

#include "fs/operations/change.h"
#include "fs/operations/file.h"
#include "fs/space/space.h"
#include "fs/tables/xattr.h"
#include "util/minmax.h"

enum { NANOSECONDS = 1000000000 };

struct setting {
    unsigned fields;
    const struct stat *wanted;
    bool trimming; /* is left to do */
};

int fs_getattr_with_birth(struct fs *fs, uint64_t inode, struct stat *attributes,
                          struct timespec *birth)
{
    struct inode found;

    tables_lock(fs);
    const int error = inode_get(fs, inode, &found);
    if (!error) {
        inode_describe(fs, &found, attributes);
        *birth = found.btime;
    }
    tables_unlock(fs);
    return error;
}

int fs_getattr(struct fs *fs, uint64_t inode, struct stat *attributes)
{
    return fs_getattr_with_birth(fs, inode, attributes, &(struct timespec){0});
}

bool fs_grants_privileges(struct fs *fs, uint64_t inode)
{
    struct inode found;

    tables_lock(fs);
    const bool grants =
        inode_get(fs, inode, &found) != 0 ||
        (!S_ISDIR(found.mode) && ((found.mode & (S_ISUID | S_ISGID)) ||
                                  xattr_get(fs, &found, FS_CAPABILITIES, NULL, 0) != -ENODATA));
    tables_unlock(fs);
    return grants;
}

static int set_time(struct timespec *time, struct timespec wanted, struct timespec now)
{
    *time = wanted.tv_nsec == UTIME_NOW ? now : wanted;
    return time->tv_nsec < 0 || time->tv_nsec >= NANOSECONDS ? -EINVAL : 0;
}

static int set_times(struct inode *inode, const struct setting *setting, struct timespec now)
{
    int error = 0;

    inode->ctime = now;
    if (setting->fields & FS_SET_SIZE)
        inode->mtime = now;
    if (setting->fields & FS_SET_ATIME)
        error = set_time(&inode->atime, setting->wanted->st_atim, now);
    if (!error && (setting->fields & FS_SET_MTIME))
        error = set_time(&inode->mtime, setting->wanted->st_mtim, now);
    if (!error && (setting->fields & FS_SET_CTIME))
        error = set_time(&inode->ctime, setting->wanted->st_ctim, now);
    return error;
}

static int apply(struct fs *fs, uint64_t id, struct setting *setting)
{
    const struct stat *const wanted = setting->wanted;
    struct inode inode;
    int error = inode_get(fs, id, &inode);

    if (!error)
        error = set_times(&inode, setting, inode_stamp(fs));
    if (error)
        return error;
    if (setting->fields & FS_SET_UID)
        inode.uid = wanted->st_uid;
    if (setting->fields & FS_SET_GID)
        inode.gid = wanted->st_gid;
    if (setting->fields & FS_SET_MODE) {
        inode.mode = (inode.mode & S_IFMT) | (wanted->st_mode & PERMISSION_BITS);
        error = xattr_follow_mode(fs, &inode);
    }
    if (!error && (setting->fields & FS_SET_SIZE)) {
        const bool grows = (uint64_t)wanted->st_size > inode.size;

        inode.size = (uint64_t)wanted->st_size;
        error = grows ? 0 : reaper_trim(fs, &inode);
        setting->trimming = inode.trimming;
    }
    return error ? error : inode_store(fs, &inode);
}

static int resize_step(struct fs *fs, const struct inode *file, void *argument)
{
    struct setting *const setting = argument;
    const uint64_t size = (uint64_t)setting->wanted->st_size;
    int error = size > file->size ? file_prepare_size(fs, file, size)
                                  : blocks_split(fs, file->id, divide_up(size, CELL_SIZE));

    return error ? error : IN_TRANSACTION(fs, apply(fs, file->id, setting));
}

static int resize(struct fs *fs, uint64_t id, struct setting *setting)
{
    if (setting->wanted->st_size < 0)
        return -EINVAL;

    const int error = change_contents(fs, id, HEADROOM_TO_DELETE, 1, resize_step, setting);

    /* The file has its new size, whatever happens here: upkeep finishes what is left. */
    while (!error && setting->trimming)
        setting->trimming = reaper_step(fs, id) > 0;
    return error;
}

int fs_setattr(struct fs *fs, uint64_t inode, unsigned fields, struct stat *attributes)
{
    struct setting setting = {.fields = fields, .wanted = attributes};
    int error;

    if (fields & FS_SET_SIZE) {
        error = resize(fs, inode, &setting);
    } else {
        error = change_begin(fs, HEADROOM_TO_ALTER);
        if (!error)
            error = change_end(fs, apply(fs, inode, &setting));
    }
    return error ? error : fs_getattr(fs, inode, attributes);
}
