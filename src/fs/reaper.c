#include "fs/reaper.h"

#include <errno.h>

#include "fs/extent.h"
#include "fs/gate.h"
#include "fs/upkeep.h"
#include "fs/xattr.h"
#include "util/minmax.h"

/* Set in a pin's count once the inode has no name, so that other unpinning needs no query. */
#define NAMELESS (UINT64_C(1) << 63)

void fs_pin(struct fs *fs, uint64_t inode)
{
    pthread_mutex_lock(&fs->state_lock);
    map_set(&fs->pins, inode, map_get(&fs->pins, inode) + 1);
    pthread_mutex_unlock(&fs->state_lock);
}

void fs_unpin(struct fs *fs, uint64_t inode, uint64_t count)
{
    pthread_mutex_lock(&fs->state_lock);
    const uint64_t pin = map_get(&fs->pins, inode);
    const bool last = count >= (pin & ~NAMELESS);
    map_set(&fs->pins, inode, last ? 0 : pin - count);
    pthread_mutex_unlock(&fs->state_lock);

    if (last && (pin & NAMELESS))
        reaper_start(fs, inode);
}

bool reaper_spares(struct fs *fs, uint64_t id)
{
    pthread_mutex_lock(&fs->state_lock);
    const uint64_t pin = map_get(&fs->pins, id);
    if (pin != 0)
        map_set(&fs->pins, id, pin | NAMELESS);
    pthread_mutex_unlock(&fs->state_lock);
    return pin != 0;
}

int reaper_trim(struct fs *fs, struct inode *file)
{
    uint64_t block = divide_up(file->size, CELL_SIZE);
    const int error = extent_unmap(fs, file, &block, BLOCK_LIMIT, REAPER_STEP);

    file->trimming = block < BLOCK_LIMIT;
    if (file->trimming)
        fs->reap_from = min_u64(fs->reap_from, file->id);
    return error;
}

/* Sets more unless there is nothing left to do. */
static int reap(struct fs *fs, uint64_t id, bool *more)
{
    struct inode inode;
    int error = inode_load(fs, id, &inode);

    if (error)
        return error == -ESTALE ? 0 : error;

    const bool doomed = inode.links == 0 && !reaper_spares(fs, id);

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
    pthread_rwlock_wrlock(fs_contents_lock(fs, id));
    error = gate_begin_transaction(fs);
    error = gate_end_transaction(fs, error ? error : reap(fs, id, &more));
    pthread_rwlock_unlock(fs_contents_lock(fs, id));
    gate_leave(fs, 0);
    return error ? error : more;
}

static void come_back_to(struct fs *fs, uint64_t id)
{
    pthread_mutex_lock(&fs->db_lock);
    fs->reap_from = min_u64(fs->reap_from, id);
    pthread_mutex_unlock(&fs->db_lock);
}

void reaper_start(struct fs *fs, uint64_t id)
{
    if (reaper_spares(fs, id) || reaper_step(fs, id) == 0)
        return;
    come_back_to(fs, id);
    upkeep_wake(fs);
}

/* Moves reap_from up to the next inode that waits. Returns 1 if there is one. */
static int find_waiting(struct fs *fs, uint64_t *id)
{
    while (fs->reap_from <= INODE_LIMIT) {
        const struct query query = {
            .sql = "SELECT id, trimming FROM inode INDEXED BY inode_unfinished "
                   "WHERE (links = 0 OR trimming = 1) AND id >= ? ORDER BY id LIMIT 1",
            .numbers = {fs->reap_from},
        };
        uint64_t row[2];
        const int found = db_get(fs->db, &query, row, 2);

        if (found < 0)
            return found;
        if (!found || row[0] < fs->reap_from || row[0] > INODE_LIMIT)
            break;
        *id = fs->reap_from = row[0];
        if (row[1] == 1 || !reaper_spares(fs, *id))
            return 1;
        fs->reap_from++;
    }
    fs->reap_from = UINT64_MAX;
    return 0;
}

bool reaper_has_work(struct fs *fs)
{
    uint64_t id;

    pthread_mutex_lock(&fs->db_lock);
    const int found = find_waiting(fs, &id);
    pthread_mutex_unlock(&fs->db_lock);
    return found > 0;
}

int reaper_continue(struct fs *fs)
{
    uint64_t id = 0;

    pthread_mutex_lock(&fs->db_lock);
    const int found = find_waiting(fs, &id);
    pthread_mutex_unlock(&fs->db_lock);
    if (found <= 0)
        return found;

    const int more = reaper_step(fs, id);

    /* An inode whose records are damaged is left until the next opening, so that others go on. */
    if (more < 0 && (more != -EIO || array_is_suspended(fs->array)))
        return more;
    pthread_mutex_lock(&fs->db_lock);
    if (more < 0 && fs->reap_from == id)
        fs->reap_from++;
    pthread_mutex_unlock(&fs->db_lock);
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
