/* Commits, checkpoints and giving space back, at the right times. */
#include <errno.h>
#include <string.h>

#include "fs/gate/gate.h"
#include "fs/space/meta_move.h"
#include "fs/space/reclaim.h"
#include "fs/space/renewal.h"
#include "fs/space/state.h"
#include "fs/tables/totals.h"
#include "util/log.h"
#include "util/minmax.h"

/* In milliseconds. A group commits within five seconds: its age, a poll, and time to do it. */
enum { GROUP_AGE = 3500, IDLE = 2000, REBUILD_AGE = 15000, FREED_AGE = 30000 };

enum { FREED_LIMIT = 1 << 17 }; /* this many deferred cells call for a checkpoint */

static bool commit_is_due(struct fs *fs, uint64_t now)
{
    const struct gate_activity activity = gate_activity(fs);
    const bool old = excess_u64(now, activity.first_change) >= GROUP_AGE;

    return activity.commit_failed || (activity.changed && (old || gate_wants_commit(fs)));
}

static bool checkpoint_is_due(struct fs *fs, uint64_t now)
{
    const uint64_t waiting = reclaim_count_deferred(fs);
    const struct gate_activity activity = gate_activity(fs);
    /* A rebuild always has something to stamp, and each time all heads jump. */
    const uint64_t rest = members_want_catch_up(fs->array->members) ? REBUILD_AGE : IDLE;
    const bool idle =
        excess_u64(now, max_u64(activity.last_change, fs->space->last_checkpoint)) >= rest;

    if (idle)
        return activity.changed || waiting > 0 || journal_wants_checkpoint(fs->array->journal);
    return waiting >= FREED_LIMIT ||
           (waiting > 0 && excess_u64(now, fs->space->last_checkpoint) >= FREED_AGE);
}

/* A volume that nobody has changed takes its headroom too, unless it is degraded. */
static int tend_space(struct fs *fs)
{
    int error = backing_tend_reserves(fs->array->backing);

    if (!error && totals_published(fs)->wanted_pages > 0 &&
        backing_unit(fs->array->backing, ZONE_DATA) > 0) {
        tables_lock(fs);
        error = meta_reserve(fs->meta, HEADROOM_TO_ADD);
        totals_publish(fs);
        tables_unlock(fs);
    }
    return error == -ENOSPC ? 0 : error;
}

/* Access times follow other changes, and never wake a disk themselves. */
static bool store_accesses(struct fs *fs)
{
    if (gate_activity(fs).last_change != fs->space->accesses_stored_at &&
        accesses_store_unasked(fs) > 0)
        return true;
    fs->space->accesses_stored_at = gate_activity(fs).last_change;
    return false;
}

static int do_what_is_due(struct fs *fs, uint64_t now)
{
    if (commit_is_due(fs, now)) {
        const int error = fs_commit(fs);

        return error ? error : 1;
    }

    if (journal_is_overdue(fs->array->journal)) {
        const int error = journal_checkpoint(fs->array->journal);

        return error ? error : 1;
    }

    const bool tidying = !reclaim_must_wait(fs);
    int result = tend_space(fs);

    if (result == 0 && meta_move_is_due(fs))
        result = meta_move_step(fs);
    if (result == 0 && tidying)
        result = reclaim_past_damage(fs, reaper_continue(fs));
    if (result == 0 && tidying)
        result = reclaim_past_damage(fs, reclaim_step(fs));
    if (result == 0)
        result = store_accesses(fs);
    if (result == 0)
        result = reclaim_past_damage(
            fs,
            reclaim_spread_step(fs, excess_u64(now, gate_activity(fs).last_change) >= FREED_AGE));
    if (result <= 0 && checkpoint_is_due(fs, now)) {
        const int error = reclaim_checkpoint(fs);

        return error ? error : 1;
    }
    if (result == 0 && renewal_is_due(fs))
        result = renewal_step(fs, !members_want_catch_up(fs->array->members));
    else if (result == 0 && !backing_has_spread(fs->array->backing))
        result = reclaim_sweep_step(fs);
    return reclaim_past_damage(fs, result);
}

int fs_maintain(struct fs *fs)
{
    const uint64_t now = fs_milliseconds(fs);

    if (fs->read_only || members_are_suspended(fs->array->members) ||
        (fs->space->upkeep_failed && now - fs->space->failed_at < UPKEEP_POLL))
        return 0;

    const int result = do_what_is_due(fs, now);

    if (result < 0 && !fs->space->upkeep_failed)
        log_message(LOG_LEVEL_WARNING, "background work: %s; it will be tried again",
                    strerror(-result));
    if (result == -ENOSPC && !fs->space->upkeep_failed)
        backing_explain_refusal(fs->array->backing, 0);
    fs->space->upkeep_failed = result < 0;
    fs->space->failed_at = now;
    if (result > 0)
        gate_wake_upkeep(fs);
    return result;
}
