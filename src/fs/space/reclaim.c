#include "fs/space/reclaim.h"

#include <errno.h>

#include "fs/gate/gate.h"
#include "fs/space/allocator.h"
#include "fs/space/state.h"
#include "fs/tables/totals.h"
#include "util/minmax.h"

/* In cells. */
enum {
    DISCARD_STEP = 1 << 13,   /* given back at a time, since changes wait meanwhile */
    DISCARD_MARGIN = 1 << 17, /* of fresh neighbours, so that a whole segment can be emptied */
};

/* Tidying commits, which may outdate the only copy of a page on what is away (R13). */
bool reclaim_may_tidy(struct fs *fs)
{
    return fs->meta->lost == 0 &&
           (members_lacking(fs->array->members) == 0 || damage_allows_notes(fs));
}

/* Finding out can mean reading all metadata, so it is asked only when there is work. */
bool reclaim_must_wait(struct fs *fs)
{
    return (totals_published(fs)->freed_cells > 0 || reaper_has_work(fs)) && !reclaim_may_tidy(fs);
}

static int discard(struct fs *fs, struct run cells)
{
    const struct data_zone zone = zone_of_cell(fs->array, cells.start);
    const uint64_t stripe = zone_stripe(zone, round_up(cells.start, zone.width));

    if (!zone_holds(fs->array, cells.start, cells.stop - cells.start))
        return 0;
    return backing_discard(fs->array->backing, zone.zone, stripe,
                           excess_u64(zone_stripe(zone, cells.stop), stripe));
}

/* Lock the tables first. Until the hosts have been examined, nothing is known to be surplus. */
static int find_surplus(struct fs *fs, struct run *surplus)
{
    *surplus = (struct run){0};
    return backing_unit(fs->array->backing, ZONE_DATA) == 0
               ? 0
               : allocator_find_surplus(fs, DISCARD_STEP, surplus);
}

static int refresh_some(struct fs *fs, struct run *fresh)
{
    uint64_t kind;
    struct run run;
    int result = allocator_find_checkpointed(fs, &kind, &run);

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

int reclaim_step(struct fs *fs)
{
    uint64_t kind;
    struct run fresh = {0};

    tables_lock(fs);
    int found = totals_of(fs)->freed > 0 ? allocator_find_checkpointed(fs, &kind, &fresh) : 0;
    if (found == 0 && totals_of(fs)->freed > 0)
        found = find_surplus(fs, &fresh);
    tables_unlock(fs);
    if (found <= 0 || fresh.start == fresh.stop)
        return found;

    pthread_mutex_lock(&fs->space->hold_lock);
    int error = gate_enter_alone(fs);
    if (!error) {
        error = IN_TRANSACTION(fs, refresh_some(fs, &fresh));
        if (!error && fresh.start < fresh.stop)
            error = discard(fs, fresh);
        if (error)
            fs->space->sweep = 0;
        gate_leave(fs, 0);
    }
    pthread_mutex_unlock(&fs->space->hold_lock);
    return error ? error : 1;
}

static int shrink_meta(struct fs *fs)
{
    pthread_mutex_lock(&fs->space->hold_lock);
    gate_shut(fs);
    tables_lock(fs);
    meta_shrink(fs->meta);
    const int error = meta_discard(fs->meta, HEADROOM_TO_ADD);
    tables_unlock(fs);
    gate_open(fs);
    pthread_mutex_unlock(&fs->space->hold_lock);
    return error;
}

static int recover_kept(struct fs *fs, struct run cells)
{
    const struct data_zone zone = zone_of_cell(fs->array, cells.start);
    uint64_t count = excess_u64(cells.stop, cells.start) / zone.width;
    int error = count > 0 && zone_holds(fs->array, cells.start, count * zone.width)
                    ? backing_find_kept(fs->array->backing, zone.zone,
                                        zone_stripe(zone, cells.start), &count)
                    : 0;

    if (error || count == 0 || !reclaim_may_tidy(fs) || (error = gate_enter_alone(fs)) != 0)
        return error;
    cells.stop = cells.start + count * zone.width;
    error = IN_TRANSACTION(fs, allocator_recover(fs, cells));
    gate_leave(fs, 0);
    return error;
}

/* The ends of a fresh run that are no whole units cannot be given back, but they can be counted. */
static int recover_ends(struct fs *fs, struct run fresh)
{
    const struct data_zone zone = zone_of_cell(fs->array, fresh.start);
    const uint64_t unit = max_u64(backing_unit(fs->array->backing, zone.zone), 1) * zone.width;
    const uint64_t head = min_u64(round_up(fresh.start, unit), fresh.stop);
    const uint64_t tail = max_u64(fresh.stop - fresh.stop % unit, head);
    const int error = recover_kept(fs, (struct run){fresh.start, head});

    return error ? error : recover_kept(fs, (struct run){tail, fresh.stop});
}

/* A crash may have left a zone written before the database heard of it. Lock the tables first. */
static int discard_untouched(struct fs *fs)
{
    int result = 0;

    for (enum zone number = ZONE_DATA; result >= 0 && number < ZONE_OTHER_META; number++) {
        const struct data_zone zone = zone_describe(fs->array, number);
        struct run fresh;

        if (zone.start == zone.stop ||
            (runs_find(fs->db, RUN_FRESH, zone.start, &fresh) > 0 && fresh.start < zone.stop))
            continue;
        result = allocator_is_untouched(fs, zone);
        if (result > 0)
            result = discard(fs, (struct run){zone.start, zone.stop});
    }
    return result;
}

int reclaim_sweep_step(struct fs *fs)
{
    struct run fresh;

    if (fs->space->sweep >= CELL_END)
        return 0;
    gate_shut(fs);
    tables_lock(fs);
    int found = runs_find(fs->db, RUN_FRESH, fs->space->sweep, &fresh);
    if (found == 0)
        found = discard_untouched(fs);
    if (found == 0)
        found = meta_discard(fs->meta, HEADROOM_TO_ADD);
    tables_unlock(fs);

    int error = found > 0 ? discard(fs, fresh) : found;

    if (!error)
        fs->space->sweep = found ? fresh.stop : CELL_END;
    gate_open(fs);
    if (!error && found)
        error = recover_ends(fs, fresh);
    return error ? error : 1;
}

int reclaim_spread_step(struct fs *fs, bool at_rest)
{
    struct stripe_range segment;

    if (!backing_take_spread(fs->array->backing, at_rest, &segment))
        return 0;

    const struct data_zone zone = zone_describe(fs->array, segment.zone);
    struct run fresh = {.stop = zone.start + segment.stripe * zone.width};
    const uint64_t stop = min_u64(fresh.stop + segment.count * zone.width, zone.stop);
    int result = 0;

    gate_shut(fs);
    for (uint64_t from = fresh.stop; result == 0 && from < stop; from = fresh.stop) {
        tables_lock(fs);
        result = runs_find(fs->db, RUN_FRESH, from, &fresh);
        tables_unlock(fs);
        if (result <= 0 || fresh.start >= stop)
            break;
        result = discard(fs, (struct run){max_u64(fresh.start, from), min_u64(fresh.stop, stop)});
    }
    if (result < 0)
        fs->space->sweep = 0;
    gate_open(fs);
    return result < 0 ? result : 1;
}

static int spread_step_at_rest(struct fs *fs)
{
    return reclaim_spread_step(fs, true);
}

int reclaim_checkpoint(struct fs *fs)
{
    bool shrinks = false;

    pthread_mutex_lock(&fs->space->checkpoint_lock);
    tables_lock(fs);
    const uint64_t deferred_cells = fs->space->deferred_cells;
    tables_unlock(fs);

    int error = gate_commit(fs, &fs->space->generation);
    if (!error)
        error = journal_checkpoint(fs->array->journal);
    if (!error) {
        tables_lock(fs);
        fs->space->first_deferred = fs->space->generation;
        fs->space->deferred_cells -= deferred_cells;
        shrinks = meta_can_shrink(fs->meta);
        tables_unlock(fs);
    }
    if (shrinks)
        error = shrink_meta(fs);
    fs->space->last_checkpoint = fs_milliseconds(fs);
    pthread_mutex_unlock(&fs->space->checkpoint_lock);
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

uint64_t reclaim_count_deferred(struct fs *fs)
{
    tables_lock(fs);
    const uint64_t cells = fs->space->deferred_cells + meta_can_shrink(fs->meta);
    tables_unlock(fs);
    return cells;
}

int reclaim_past_damage(const struct fs *fs, int error)
{
    return error == -EIO && fs->meta->lost != 0 && !members_are_suspended(fs->array->members)
               ? 0
               : error;
}

static int reclaim(struct fs *fs, bool always_checkpoint)
{
    if (fs->read_only)
        return 0;

    int error = reclaim_past_damage(fs, reaper_finish(fs));

    if (!error && (always_checkpoint || reclaim_count_deferred(fs) > 0))
        error = reclaim_checkpoint(fs);
    if (!error)
        error = reclaim_past_damage(fs, repeat(fs, reclaim_step));
    if (!error)
        error = reclaim_past_damage(fs, repeat(fs, spread_step_at_rest));
    return error ? error : reclaim_past_damage(fs, repeat(fs, reclaim_sweep_step));
}

int reclaim_space(struct fs *fs)
{
    return reclaim(fs, false);
}

int reclaim_before_close(struct fs *fs)
{
    fs->space->reap_from = 0;
    return reclaim_must_wait(fs) ? 0 : reclaim(fs, false);
}

int fs_checkpoint(struct fs *fs)
{
    return !fs->read_only && reclaim_must_wait(fs) ? reclaim_checkpoint(fs) : reclaim(fs, true);
}
