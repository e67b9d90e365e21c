/* Deletes inodes and trims files, a step at a time. */
#include <errno.h>

#include "fs/gate/gate.h"
#include "fs/space/allocator.h"
#include "fs/space/state.h"
#include "fs/tables/xattr.h"
#include "util/minmax.h"

int reaper_trim(struct fs *fs, struct inode *file)
{
    uint64_t block = divide_up(file->size, CELL_SIZE);
    const int error = allocator_unmap(fs, file, &block, BLOCK_LIMIT, UNMAP_STEP);

    file->trimming = block < BLOCK_LIMIT;
    if (file->trimming)
        fs->space->reap_from = min_u64(fs->space->reap_from, file->id);
    return error;
}

/* Sets more unless there is nothing left to do. */
static int reap(struct fs *fs, uint64_t id, bool *more)
{
    struct inode inode;
    int error = inode_load(fs, id, &inode);

    if (error)
        return error == -ESTALE ? 0 : error;

    const bool doomed = inode.links == 0 && !inode_is_spared(fs, id);

    if (!doomed && !inode.trimming)
        return 0;
    if (doomed && S_ISREG(inode.mode))
        inode.size = 0;
    if (S_ISREG(inode.mode))
        error = reaper_trim(fs, &inode);
    else
        inode.trimming = false;
    if (!error && doomed && inode.xattr_bytes > 0)
        error = xattr_remove_some(fs, &inode);
    if (error)
        return error;
    *more = inode.trimming || (doomed && inode.xattr_bytes > 0);
    return doomed && !*more ? inode_delete(fs, &inode) : inode_store(fs, &inode);
}

int reaper_step(struct fs *fs, uint64_t id)
{
    bool more = false;
    int error = gate_enter(fs, HEADROOM_TO_DELETE, 0);

    if (error)
        return error;
    pthread_rwlock_wrlock(inode_contents_lock(fs, id));
    error = IN_TRANSACTION(fs, reap(fs, id, &more));
    pthread_rwlock_unlock(inode_contents_lock(fs, id));
    gate_leave(fs, 0);
    return error ? error : more;
}

static void come_back_to(struct fs *fs, uint64_t id)
{
    tables_lock(fs);
    fs->space->reap_from = min_u64(fs->space->reap_from, id);
    tables_unlock(fs);
}

void reaper_start(struct fs *fs, uint64_t id)
{
    if (inode_is_spared(fs, id) || reaper_step(fs, id) == 0)
        return;
    come_back_to(fs, id);
    gate_wake_upkeep(fs);
}

void fs_unpin(struct fs *fs, uint64_t inode, uint64_t count)
{
    if (inode_unpin(fs, inode, count))
        reaper_start(fs, inode);
}

/* Moves reap_from up to the next inode that waits. Returns 1 if there is one. */
static int find_waiting(struct fs *fs, uint64_t *id)
{
    while (fs->space->reap_from <= INODE_LIMIT) {
        const struct query query = {
            .sql = "SELECT id, trimming FROM inode INDEXED BY inode_unfinished "
                   "WHERE (links = 0 OR trimming = 1) AND id >= ? ORDER BY id LIMIT 1",
            .numbers = {fs->space->reap_from},
        };
        uint64_t row[2];
        const int found = db_get(fs->db, &query, row, 2);

        if (found < 0)
            return found;
        if (!found || row[0] < fs->space->reap_from || row[0] > INODE_LIMIT)
            break;
        *id = fs->space->reap_from = row[0];
        if (row[1] == 1 || !inode_is_spared(fs, *id))
            return 1;
        fs->space->reap_from++;
    }
    fs->space->reap_from = UINT64_MAX;
    return 0;
}

bool reaper_has_work(struct fs *fs)
{
    uint64_t id;

    tables_lock(fs);
    const int found = find_waiting(fs, &id);
    tables_unlock(fs);
    return found > 0;
}

int reaper_continue(struct fs *fs)
{
    uint64_t id = 0;

    tables_lock(fs);
    const int found = find_waiting(fs, &id);
    tables_unlock(fs);
    if (found <= 0)
        return found;

    const int more = reaper_step(fs, id);

    /* An inode whose records are damaged is left until the next opening, so that others go on. */
    if (more < 0 && (more != -EIO || members_are_suspended(fs->array->members)))
        return more;
    tables_lock(fs);
    if (more < 0 && fs->space->reap_from == id)
        fs->space->reap_from++;
    tables_unlock(fs);
    return 1;
}

int reaper_finish(struct fs *fs)
{
    int result;

    do
        result = reaper_continue(fs);
    while (result > 0);
    return result;
}
