/* Access times, which join a group only when the disks have other work. */
#include "fs/gate/gate.h"
#include "fs/space/space.h"
#include "fs/tables/inode.h"

enum {
    SECONDS_PER_DAY = 24 * 60 * 60,
    ACCESS_LIMIT = 1 << 17, /* R12 */
    ACCESSES_PER_CHANGE = 16,
};

static bool is_later(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

static bool is_due(struct fs *fs, const struct inode *inode)
{
    struct timespec now;

    if (S_ISDIR(inode->mode) && fs->options.no_directory_atime)
        return false;
    fs_now(fs, &now);
    return fs->options.atime == FS_ATIME_ALWAYS || !is_later(inode->atime, inode->mtime) ||
           !is_later(inode->atime, inode->ctime) ||
           inode->atime.tv_sec <= now.tv_sec - SECONDS_PER_DAY;
}

bool fs_note_access(struct fs *fs, uint64_t inode)
{
    struct inode found;

    if (fs->read_only || fs->options.atime == FS_ATIME_NEVER)
        return false;
    if (inode_count_accesses(fs) >= ACCESS_LIMIT && accesses_store_unasked(fs) <= 0)
        return false;
    tables_lock(fs);
    const bool due = inode_get(fs, inode, &found) == 0 && is_due(fs, &found);
    if (due)
        inode_note_access(fs, inode);
    tables_unlock(fs);
    return due;
}

static int store_latest(struct fs *fs)
{
    const uint64_t id = inode_take_accessed(fs);
    struct inode inode;

    if (id == 0)
        return 0;

    const int error = inode_load(fs, id, &inode);

    inode_forget_access(fs, id);
    return error ? error : inode_store(fs, &inode);
}

int fs_store_accesses(struct fs *fs)
{
    if (inode_count_accesses(fs) == 0)
        return 0;

    const int error = gate_enter(fs, HEADROOM_TO_ALTER, 0);

    if (error)
        return error;
    /* An inode whose page is lost costs only its own time. */
    for (size_t i = 0; i < ACCESSES_PER_CHANGE && inode_count_accesses(fs) > 0; i++)
        (void)IN_TRANSACTION(fs, store_latest(fs));
    gate_leave(fs, 0);
    return 1;
}

int accesses_store_unasked(struct fs *fs)
{
    if (inode_count_accesses(fs) == 0 ||
        (members_lacking(fs->array->members) != 0 && !damage_allows_notes(fs)))
        return 0;
    return fs_store_accesses(fs);
}
