#include "fs/gate/gate.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/tables/totals.h"
#include "util/clock.h"
#include "util/memory.h"
#include "util/minmax.h"
#include "util/rwlock.h"

enum {
    PAGES_PER_CHANGE = 64,   /* allowed for the database pages that one change dirties */
    DIRTY_PAGE_LIMIT = 6144, /* R12 */
    LONGEST_WAIT = 15,       /* for more fsyncs to join a commit, in milliseconds */
};

struct gate {
    /* Shared by each change from start to end. Whoever has it alone sees only whole changes. */
    pthread_rwlock_t passage;

    /* Guards what follows, and is never held during I/O. */
    pthread_mutex_t lock;
    pthread_cond_t commit_ended;
    pthread_cond_t waiters_arrived;
    pthread_cond_t work_arrived;
    bool committing;         /* the turn to commit is taken */
    uint64_t groups_closed;  /* since opening */
    uint64_t groups_durable; /* of those */
    size_t waiters;          /* threads that have asked for the open group to commit */
    size_t expected_waiters;
    uint64_t commit_took; /* the last, in milliseconds */
    size_t admitted;      /* cells that changes under way may still write */
    bool changed;         /* since the last group closed */
    uint64_t first_change;
    uint64_t last_change;
    bool urgent; /* upkeep should look at once */
    bool stopping;
};

struct gate *gate_new(void)
{
    struct gate *const gate = memory_zeroed(1, sizeof *gate);

    rwlock_init(&gate->passage);
    pthread_mutex_init(&gate->lock, NULL);
    pthread_cond_init(&gate->commit_ended, NULL);
    clock_init_condition(&gate->waiters_arrived);
    clock_init_condition(&gate->work_arrived);
    return gate;
}

void gate_free(struct gate *gate)
{
    pthread_rwlock_destroy(&gate->passage);
    pthread_mutex_destroy(&gate->lock);
    pthread_cond_destroy(&gate->commit_ended);
    pthread_cond_destroy(&gate->waiters_arrived);
    pthread_cond_destroy(&gate->work_arrived);
    free(gate);
}

void gate_shut(struct fs *fs)
{
    pthread_rwlock_wrlock(&fs->gate->passage);
}

void gate_open(struct fs *fs)
{
    pthread_rwlock_unlock(&fs->gate->passage);
}

bool gate_wants_commit(struct fs *fs)
{
    return totals_published(fs)->dirty_pages >= DIRTY_PAGE_LIMIT / 3 * 2 ||
           journal_wants_commit(fs->array->journal);
}

static bool try_to_admit(struct fs *fs, size_t cost)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);

    const size_t pages = totals_published(fs)->dirty_pages;
    const bool empty = !gate->changed && gate->admitted == 0;
    const bool fits = empty || (pages < DIRTY_PAGE_LIMIT &&
                                gate->admitted + pages + cost <= journal_room(fs->array->journal));

    if (fits)
        gate->admitted += cost;
    pthread_mutex_unlock(&gate->lock);
    return fits;
}

static int admit(struct fs *fs, size_t cells)
{
    if (fs->read_only)
        return -EROFS;
    if (members_are_suspended(fs->array->members))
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
    int error = backing_admit(fs->array->backing, headroom == HEADROOM_TO_DELETE);

    if (!error)
        error = admit(fs, cells);
    if (error)
        return error;
    pthread_rwlock_rdlock(&fs->gate->passage);
    if (headroom != HEADROOM_TO_DELETE) {
        tables_lock(fs);
        error = meta_reserve(fs->meta, headroom);
        tables_unlock(fs);
    }
    if (error)
        gate_leave(fs, cells);
    return error;
}

int gate_enter_alone(struct fs *fs)
{
    const int error = admit(fs, 0);

    if (!error)
        gate_shut(fs);
    return error;
}

void gate_leave(struct fs *fs, size_t cells)
{
    struct gate *const gate = fs->gate;
    const uint64_t now = fs_milliseconds(fs);
    const bool large = gate_wants_commit(fs);

    pthread_mutex_lock(&gate->lock);
    gate->admitted -= cells + PAGES_PER_CHANGE;
    if (!gate->changed)
        gate->first_change = now;
    gate->last_change = now;
    gate->changed = true;
    pthread_mutex_unlock(&gate->lock);
    pthread_rwlock_unlock(&gate->passage);
    if (large)
        gate_wake_upkeep(fs);
}

/* Call with the gate shut. After a failure the group stays open, and nothing is lost. */
static int close_group(struct fs *fs, uint64_t *generation)
{
    struct gate *const gate = fs->gate;
    int error = tables_store_totals(fs);

    if (!error)
        error = meta_flush(fs->meta);
    if (!error)
        error = journal_close_group(fs->array->journal);
    if (error)
        return error;

    tables_lock(fs);
    meta_forget_changes(fs->meta);
    if (generation) {
        ++*generation;
        meta_mark(fs->meta);
    }
    totals_publish(fs);
    tables_unlock(fs);

    pthread_mutex_lock(&gate->lock);
    gate->groups_closed++;
    gate->expected_waiters = gate->waiters;
    gate->waiters = 0;
    gate->changed = false;
    pthread_mutex_unlock(&gate->lock);
    return 0;
}

/*
 * Writers that fsync in a loop would split into two crowds that take turns. Waiting for all who
 * were about at the last commit, but no longer than it took, makes one commit of the two.
 */
static void await_expected(struct gate *gate)
{
    if (gate->waiters < gate->expected_waiters)
        clock_wait_until(&gate->waiters_arrived, &gate->lock,
                         clock_milliseconds() + gate->commit_took + 1);
}

/* Returns false if sharing is allowed, and another thread's commit has done the work meanwhile. */
static bool take_turn(struct gate *gate, bool share)
{
    pthread_mutex_lock(&gate->lock);

    const uint64_t wanted = share ? gate->groups_closed + 1 : UINT64_MAX;

    if (share && ++gate->waiters == gate->expected_waiters)
        pthread_cond_signal(&gate->waiters_arrived);
    while (gate->committing && gate->groups_durable < wanted)
        pthread_cond_wait(&gate->commit_ended, &gate->lock);

    const bool needed = gate->groups_durable < wanted;

    if (needed)
        gate->committing = true;
    if (needed && share)
        await_expected(gate);
    pthread_mutex_unlock(&gate->lock);
    return needed;
}

int gate_commit(struct fs *fs, uint64_t *generation)
{
    struct gate *const gate = fs->gate;

    if (fs->read_only || !take_turn(gate, !generation))
        return 0;

    const uint64_t began = clock_milliseconds();

    /* This waits out a checkpoint, or retries a failed group, with the gate still open. */
    int error = journal_commit(fs->array->journal);
    if (!error) {
        gate_shut(fs);
        error = close_group(fs, generation);
        gate_open(fs);
    }
    if (!error)
        error = journal_commit(fs->array->journal);

    pthread_mutex_lock(&gate->lock);
    if (!error)
        gate->groups_durable = gate->groups_closed;
    else
        gate->expected_waiters = gate->waiters = 0;
    gate->committing = false;
    gate->expected_waiters += gate->waiters;
    gate->commit_took = min_u64(clock_milliseconds() - began, LONGEST_WAIT);
    pthread_mutex_unlock(&gate->lock);
    pthread_cond_broadcast(&gate->commit_ended);
    return error;
}

int fs_commit(struct fs *fs)
{
    return gate_commit(fs, NULL);
}

int fs_sync(struct fs *fs)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);
    const bool durable = !gate->changed && gate->groups_durable == gate->groups_closed;
    pthread_mutex_unlock(&gate->lock);
    return durable && !members_are_suspended(fs->array->members) ? 0 : fs_commit(fs);
}

struct gate_activity gate_activity(struct fs *fs)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);
    const struct gate_activity activity = {
        .changed = gate->changed,
        .commit_failed = !gate->committing && gate->groups_durable < gate->groups_closed,
        .first_change = gate->first_change,
        .last_change = gate->last_change,
    };
    pthread_mutex_unlock(&gate->lock);
    return activity;
}

void gate_wake_upkeep(struct fs *fs)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);
    gate->urgent = true;
    pthread_mutex_unlock(&gate->lock);
    pthread_cond_signal(&gate->work_arrived);
}

bool fs_wait_for_work(struct fs *fs)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);
    if (!gate->urgent && !gate->stopping)
        clock_wait_until(&gate->work_arrived, &gate->lock, clock_milliseconds() + UPKEEP_POLL);
    gate->urgent = false;
    const bool going_on = !gate->stopping;
    pthread_mutex_unlock(&gate->lock);
    return going_on;
}

void fs_stop_waiting(struct fs *fs)
{
    struct gate *const gate = fs->gate;

    pthread_mutex_lock(&gate->lock);
    gate->stopping = true;
    pthread_mutex_unlock(&gate->lock);
    pthread_cond_broadcast(&gate->work_arrived);
}
