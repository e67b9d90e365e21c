#include "fs/upkeep.h"

#include <errno.h>
#include <string.h>

#include "array/space.h"
#include "array/upkeep.h"
#include "fs/allocator.h"
#include "fs/damage.h"
#include "fs/gate.h"
#include "fs/reaper.h"
#include "fs/renewal.h"
#include "fs/totals.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/minmax.h"

/* In milliseconds. A group commits within five seconds: its age, a poll, and time to do it. */
enum { POLL = 1000, GROUP_AGE = 3500, IDLE = 2000, FREED_AGE = 30000 };

/* In cells. */
enum {
    FREED_LIMIT = 1 << 17,    /* this many waiting call for a checkpoint */
    DISCARD_STEP = 1 << 13,   /* given back at a time, since changes wait meanwhile */
    DISCARD_MARGIN = 1 << 17, /* of fresh neighbours, so that a whole segment can be emptied */
};

uint64_t upkeep_milliseconds(const struct fs *fs)
{
    struct timespec now;

    if (!fs->options.clock)
        return clock_milliseconds();
    fs_now(fs, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* Tidying commits, which may outdate the only copy of a page on what is away (R13). */
static bool may_tidy(struct fs *fs)
{
    return fs->meta.lost == 0 && (array_count_lacking(fs->array) == 0 || damage_allows_notes(fs));
}

/* Finding out can mean reading all metadata, so it is asked only when there is work. */
static bool tidying_must_wait(struct fs *fs)
{
    return (fs->freed_cells > 0 || reaper_has_work(fs)) && !may_tidy(fs);
}

static int discard(struct fs *fs, struct run cells)
{
    const uint64_t stripe = divide_up(cells.start, fs->stripe_cells);

    return array_discard(fs->array, ZONE_DATA, stripe,
                         excess_u64(cells.stop / fs->stripe_cells, stripe));
}

/* Needs db_lock. Until the hosts have been examined, nothing is known to be surplus. */
static int find_surplus(struct fs *fs, struct run *surplus)
{
    const uint64_t unit = array_space_unit(fs->array) * fs->stripe_cells;

    *surplus = (struct run){0};
    return unit == 0 ? 0 : allocator_find_surplus(fs, unit, DISCARD_STEP, surplus);
}

static int refresh_some(struct fs *fs, struct run *fresh)
{
    uint64_t kind;
    struct run run;
    int result = allocator_find_ripe(fs, &kind, &run);

    *fresh = (struct run){0};
    if (result > 0)
        result = allocator_release(fs, kind, run);
    if (result == 0)
        result = find_surplus(fs, &run);
    if (result <= 0 || run.start == run.stop)
        return result < 0 ? result : 0;
    *fresh = run;
    result = allocator_refresh(fs, fresh);
    fresh->start = max_u64(fresh->start, excess_u64(run.start, DISCARD_MARGIN));
    fresh->stop = min_u64(fresh->stop, run.stop + DISCARD_MARGIN);
    return result;
}

/* Releases some ripe stripes, and gives back what can be. Returns 1 if there may be more. */
static int give_back_step(struct fs *fs)
{
    uint64_t kind;
    struct run fresh = {0};

    pthread_mutex_lock(&fs->db_lock);
    int found = fs->totals.freed > 0 ? allocator_find_ripe(fs, &kind, &fresh) : 0;
    if (found == 0 && fs->totals.freed > 0)
        found = find_surplus(fs, &fresh);
    pthread_mutex_unlock(&fs->db_lock);
    if (found <= 0 || fresh.start == fresh.stop)
        return found;

    pthread_mutex_lock(&fs->hold_lock);
    int error = gate_enter_alone(fs);
    if (!error) {
        error = gate_begin_transaction(fs);
        error = gate_end_transaction(fs, error ? error : refresh_some(fs, &fresh));
        if (!error && fresh.start < fresh.stop)
            error = discard(fs, fresh);
        if (error)
            fs->sweep = 0;
        gate_leave(fs, 0);
    }
    pthread_mutex_unlock(&fs->hold_lock);
    return error ? error : 1;
}

static int shrink_meta(struct fs *fs)
{
    pthread_mutex_lock(&fs->hold_lock);
    pthread_rwlock_wrlock(&fs->gate);
    pthread_mutex_lock(&fs->db_lock);
    meta_shrink(&fs->meta);
    const int error = meta_discard(&fs->meta, HEADROOM_TO_ADD);
    pthread_mutex_unlock(&fs->db_lock);
    pthread_rwlock_unlock(&fs->gate);
    pthread_mutex_unlock(&fs->hold_lock);
    return error;
}

static int recover_kept(struct fs *fs, struct run cells)
{
    const uint64_t stripe = cells.start / fs->stripe_cells;
    uint64_t count = excess_u64(cells.stop, cells.start) / fs->stripe_cells;
    int error = count > 0 ? array_find_kept(fs->array, stripe, &count) : 0;

    if (error || count == 0 || !may_tidy(fs) || (error = gate_enter_alone(fs)) != 0)
        return error;
    cells.stop = cells.start + count * fs->stripe_cells;
    error = gate_begin_transaction(fs);
    error = gate_end_transaction(fs, error ? error : allocator_recover(fs, cells));
    gate_leave(fs, 0);
    return error;
}

/* The ends of a fresh run that are no whole units cannot be given back, but they can be counted. */
static int recover_ends(struct fs *fs, struct run fresh)
{
    const uint64_t unit = max_u64(array_space_unit(fs->array), 1) * fs->stripe_cells;
    const uint64_t head = min_u64(round_up(fresh.start, unit), fresh.stop);
    const uint64_t tail = max_u64(fresh.stop - fresh.stop % unit, head);
    const int error = recover_kept(fs, (struct run){fresh.start, head});

    return error ? error : recover_kept(fs, (struct run){tail, fresh.stop});
}

int upkeep_sweep_step(struct fs *fs)
{
    struct run fresh;

    if (fs->sweep >= CELL_LIMIT)
        return 0;
    pthread_rwlock_wrlock(&fs->gate);
    pthread_mutex_lock(&fs->db_lock);
    int found = runs_find(fs->db, RUN_FRESH, fs->sweep, &fresh);
    if (found == 0)
        found = meta_discard(&fs->meta, HEADROOM_TO_ADD);
    pthread_mutex_unlock(&fs->db_lock);

    int error = found > 0 ? discard(fs, fresh) : found;

    if (!error)
        fs->sweep = found ? fresh.stop : CELL_LIMIT;
    pthread_rwlock_unlock(&fs->gate);
    if (!error && found)
        error = recover_ends(fs, fresh);
    return error ? error : 1;
}

/* Afterwards, all that was freed before is ripe (R5). */
static int checkpoint(struct fs *fs)
{
    bool shrinks = false;

    pthread_mutex_lock(&fs->checkpoint_lock);
    pthread_mutex_lock(&fs->db_lock);
    const uint64_t ripening = fs->ripening;
    pthread_mutex_unlock(&fs->db_lock);

    int error = gate_commit_generation(fs);
    if (!error)
        error = array_checkpoint(fs->array);
    if (!error) {
        pthread_mutex_lock(&fs->db_lock);
        fs->unripe = fs->generation;
        fs->ripening -= ripening;
        shrinks = meta_can_shrink(&fs->meta);
        pthread_mutex_unlock(&fs->db_lock);
    }
    if (shrinks)
        error = shrink_meta(fs);
    fs->last_checkpoint = upkeep_milliseconds(fs);
    pthread_mutex_unlock(&fs->checkpoint_lock);
    return error;
}

static int repeat(struct fs *fs, int (*step)(struct fs *fs))
{
    int result;

    do
        result = step(fs);
    while (result > 0);
    return result;
}

/* How many cells a checkpoint would let go, with one standing for any in the meta zone. */
static uint64_t count_waiting(struct fs *fs)
{
    pthread_mutex_lock(&fs->db_lock);
    const uint64_t cells = fs->ripening + meta_can_shrink(&fs->meta);
    pthread_mutex_unlock(&fs->db_lock);
    return cells;
}

/* Space that lost metadata hides stays taken, and holds up nothing else. */
static int past_damage(const struct fs *fs, int error)
{
    return error == -EIO && fs->meta.lost != 0 && !array_is_suspended(fs->array) ? 0 : error;
}

static int reclaim(struct fs *fs, bool always_checkpoint)
{
    if (fs->read_only)
        return 0;

    int error = past_damage(fs, reaper_finish(fs));

    if (!error && (always_checkpoint || count_waiting(fs) > 0))
        error = checkpoint(fs);
    if (!error)
        error = past_damage(fs, repeat(fs, give_back_step));
    return error ? error : past_damage(fs, repeat(fs, upkeep_sweep_step));
}

int upkeep_reclaim(struct fs *fs)
{
    return reclaim(fs, false);
}

int upkeep_tidy(struct fs *fs)
{
    return tidying_must_wait(fs) ? 0 : reclaim(fs, false);
}

int fs_checkpoint(struct fs *fs)
{
    return !fs->read_only && tidying_must_wait(fs) ? checkpoint(fs) : reclaim(fs, true);
}

static bool commit_is_due(struct fs *fs, uint64_t now)
{
    pthread_mutex_lock(&fs->state_lock);
    const bool changed = fs->changed;
    const bool old = excess_u64(now, fs->first_change) >= GROUP_AGE;
    const bool failed = !fs->committing && fs->groups_durable < fs->groups_closed;
    pthread_mutex_unlock(&fs->state_lock);

    return failed || (changed && (old || gate_wants_commit(fs)));
}

static bool checkpoint_is_due(struct fs *fs, uint64_t now)
{
    const uint64_t waiting = count_waiting(fs);

    pthread_mutex_lock(&fs->state_lock);
    const bool changed = fs->changed;
    const bool idle = excess_u64(now, max_u64(fs->last_change, fs->last_checkpoint)) >= IDLE;
    pthread_mutex_unlock(&fs->state_lock);

    if (idle)
        return changed || waiting > 0 || array_wants_checkpoint(fs->array);
    return waiting >= FREED_LIMIT ||
           (waiting > 0 && excess_u64(now, fs->last_checkpoint) >= FREED_AGE);
}

/* A volume that nobody has changed takes its headroom too, unless it is degraded. */
static int tend_space(struct fs *fs)
{
    int error = array_tend_reserves(fs->array);

    if (!error && fs->wanted_pages > 0 && array_space_unit(fs->array) > 0) {
        pthread_mutex_lock(&fs->db_lock);
        error = meta_reserve(&fs->meta, HEADROOM_TO_ADD);
        totals_publish(fs);
        pthread_mutex_unlock(&fs->db_lock);
    }
    return error == -ENOSPC ? 0 : error;
}

static int do_what_is_due(struct fs *fs, uint64_t now)
{
    if (commit_is_due(fs, now)) {
        const int error = fs_commit(fs);

        return error ? error : 1;
    }

    const bool tidying = !tidying_must_wait(fs);
    int result = tend_space(fs);

    if (result == 0 && tidying)
        result = past_damage(fs, reaper_continue(fs));
    if (result == 0 && tidying)
        result = past_damage(fs, give_back_step(fs));
    if (result <= 0 && checkpoint_is_due(fs, now)) {
        const int error = checkpoint(fs);

        return error ? error : 1;
    }
    if (result == 0)
        result = renewal_is_due(fs) ? renewal_step(fs, !array_wants_catch_up(fs->array))
                                    : upkeep_sweep_step(fs);
    return past_damage(fs, result);
}

int fs_maintain(struct fs *fs)
{
    const uint64_t now = upkeep_milliseconds(fs);

    if (fs->read_only || array_is_suspended(fs->array) ||
        (fs->upkeep_failed && now - fs->failed_at < POLL))
        return 0;

    const int result = do_what_is_due(fs, now);

    if (result < 0 && !fs->upkeep_failed)
        log_message(LOG_LEVEL_WARNING, "background work: %s; it will be tried again",
                    strerror(-result));
    if (result == -ENOSPC && !fs->upkeep_failed)
        array_explain_refusal(fs->array, 0);
    fs->upkeep_failed = result < 0;
    fs->failed_at = now;
    if (result > 0)
        upkeep_wake(fs);
    return result;
}

void upkeep_wake(struct fs *fs)
{
    pthread_mutex_lock(&fs->state_lock);
    fs->urgent = true;
    pthread_mutex_unlock(&fs->state_lock);
    pthread_cond_signal(&fs->work_arrived);
}

bool fs_wait_for_work(struct fs *fs)
{
    pthread_mutex_lock(&fs->state_lock);
    if (!fs->urgent && !fs->stopping)
        clock_wait_until(&fs->work_arrived, &fs->state_lock, clock_milliseconds() + POLL);
    fs->urgent = false;
    const bool going_on = !fs->stopping;
    pthread_mutex_unlock(&fs->state_lock);
    return going_on;
}

void fs_stop_waiting(struct fs *fs)
{
    pthread_mutex_lock(&fs->state_lock);
    fs->stopping = true;
    pthread_mutex_unlock(&fs->state_lock);
    pthread_cond_broadcast(&fs->work_arrived);
}
