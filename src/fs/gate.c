#include "fs/gate.h"

#include <errno.h>

#include "array/space.h"
#include "fs/inode.h"
#include "fs/totals.h"
#include "fs/upkeep.h"
#include "util/clock.h"
#include "util/minmax.h"

enum {
    PAGES_PER_CHANGE = 64,   /* allowed for the database pages that one change dirties */
    DIRTY_PAGE_LIMIT = 6144, /* R12 */
    LONGEST_WAIT = 15,       /* for company, in milliseconds */
};

int gate_begin_transaction(struct fs *fs)
{
    pthread_mutex_lock(&fs->db_lock);
    fs->totals_before = fs->totals;
    fs->inode_cache_changed = false;
    return db_begin(fs->db);
}

int gate_end_transaction(struct fs *fs, int error)
{
    if (!error)
        error = db_commit(fs->db);
    if (error) {
        db_rollback(fs->db);
        fs->totals = fs->totals_before;
        if (fs->inode_cache_changed)
            inode_empty_cache(fs);
    }
    totals_publish(fs);
    pthread_mutex_unlock(&fs->db_lock);
    return error;
}

bool gate_wants_commit(struct fs *fs)
{
    return fs->dirty_pages >= DIRTY_PAGE_LIMIT / 3 * 2 || array_wants_commit(fs->array);
}

static bool try_to_admit(struct fs *fs, size_t cost)
{
    pthread_mutex_lock(&fs->state_lock);

    const size_t pages = fs->dirty_pages;
    const bool empty = !fs->changed && fs->admitted == 0;
    const bool fits =
        empty || (pages < DIRTY_PAGE_LIMIT && fs->admitted + pages + cost <= array_room(fs->array));

    if (fits)
        fs->admitted += cost;
    pthread_mutex_unlock(&fs->state_lock);
    return fits;
}

static int admit(struct fs *fs, size_t cells)
{
    if (fs->read_only)
        return -EROFS;
    if (array_is_suspended(fs->array))
        return -EIO;
    while (!try_to_admit(fs, cells + PAGES_PER_CHANGE)) {
        const int error = fs_commit(fs);

        if (error)
            return error;
    }
    return 0;
}

int gate_enter(struct fs *fs, enum headroom headroom, size_t cells)
{
    int error = array_admit(fs->array, headroom == HEADROOM_TO_DELETE);

    if (!error)
        error = admit(fs, cells);
    if (error)
        return error;
    pthread_rwlock_rdlock(&fs->gate);
    if (headroom != HEADROOM_TO_DELETE) {
        pthread_mutex_lock(&fs->db_lock);
        error = meta_reserve(&fs->meta, headroom);
        pthread_mutex_unlock(&fs->db_lock);
    }
    if (error)
        gate_leave(fs, cells);
    return error;
}

int gate_enter_alone(struct fs *fs)
{
    const int error = admit(fs, 0);

    if (!error)
        pthread_rwlock_wrlock(&fs->gate);
    return error;
}

void gate_leave(struct fs *fs, size_t cells)
{
    const uint64_t now = upkeep_milliseconds(fs);
    const bool large = gate_wants_commit(fs);

    pthread_mutex_lock(&fs->state_lock);
    fs->admitted -= cells + PAGES_PER_CHANGE;
    if (!fs->changed)
        fs->first_change = now;
    fs->last_change = now;
    fs->changed = true;
    pthread_mutex_unlock(&fs->state_lock);
    pthread_rwlock_unlock(&fs->gate);
    if (large)
        upkeep_wake(fs);
}

static int store_totals(struct fs *fs)
{
    if (!totals_differ(fs))
        return 0;

    int error = gate_begin_transaction(fs);

    error = gate_end_transaction(fs, error ? error : totals_store(fs));
    if (!error)
        fs->totals_stored = fs->totals;
    return error;
}

/* Call with the gate held alone. After a failure the group stays open, and nothing is lost. */
static int close_group(struct fs *fs, bool new_generation)
{
    int error = store_totals(fs);

    if (!error)
        error = meta_flush(&fs->meta);
    if (!error)
        error = array_close_group(fs->array);
    if (error)
        return error;

    pthread_mutex_lock(&fs->db_lock);
    meta_forget_changes(&fs->meta);
    if (new_generation) {
        fs->generation++;
        meta_mark(&fs->meta);
    }
    totals_publish(fs);
    pthread_mutex_unlock(&fs->db_lock);

    pthread_mutex_lock(&fs->state_lock);
    fs->groups_closed++;
    fs->company = fs->joining;
    fs->joining = 0;
    fs->changed = false;
    pthread_mutex_unlock(&fs->state_lock);
    return 0;
}

/*
 * Writers that fsync in a loop would split into two crowds that take turns. Waiting for all who
 * were about at the last commit, but no longer than it took, makes one commit of the two.
 */
static void await_company(struct fs *fs)
{
    if (fs->joining < fs->company)
        clock_wait_until(&fs->company_arrived, &fs->state_lock,
                         clock_milliseconds() + fs->commit_took + 1);
}

/* Returns false if sharing is allowed, and another thread's commit has done the work meanwhile. */
static bool take_turn(struct fs *fs, bool share)
{
    pthread_mutex_lock(&fs->state_lock);

    const uint64_t wanted = share ? fs->groups_closed + 1 : UINT64_MAX;

    if (share && ++fs->joining == fs->company)
        pthread_cond_signal(&fs->company_arrived);
    while (fs->committing && fs->groups_durable < wanted)
        pthread_cond_wait(&fs->commit_ended, &fs->state_lock);

    const bool needed = fs->groups_durable < wanted;

    if (needed)
        fs->committing = true;
    if (needed && share)
        await_company(fs);
    pthread_mutex_unlock(&fs->state_lock);
    return needed;
}

static int commit(struct fs *fs, bool new_generation)
{
    if (fs->read_only || !take_turn(fs, !new_generation))
        return 0;

    const uint64_t began = clock_milliseconds();

    /* This waits out a checkpoint, or retries a failed group, with the gate still open. */
    int error = array_commit(fs->array);
    if (!error) {
        pthread_rwlock_wrlock(&fs->gate);
        error = close_group(fs, new_generation);
        pthread_rwlock_unlock(&fs->gate);
    }
    if (!error)
        error = array_commit(fs->array);

    pthread_mutex_lock(&fs->state_lock);
    if (!error)
        fs->groups_durable = fs->groups_closed;
    else
        fs->company = fs->joining = 0;
    fs->committing = false;
    fs->company += fs->joining;
    fs->commit_took = min_u64(clock_milliseconds() - began, LONGEST_WAIT);
    pthread_mutex_unlock(&fs->state_lock);
    pthread_cond_broadcast(&fs->commit_ended);
    return error;
}

int fs_commit(struct fs *fs)
{
    return commit(fs, false);
}

int gate_commit_generation(struct fs *fs)
{
    return commit(fs, true);
}
