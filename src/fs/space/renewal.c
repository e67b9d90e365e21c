#include "fs/space/renewal.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/gate/gate.h"
#include "fs/space/reclaim.h"
#include "fs/space/state.h"
#include "fs/tables/extent.h"
#include "fs/tables/runs.h"
#include "util/memory.h"
#include "util/minmax.h"

/* The values of fs->space->renewal. From RENEW_DATA on, they count the cells that have been passed.
 */
enum { RENEW_NOTHING, RENEW_META, RENEW_DATA };

enum { STEP_CELLS = 16384 };

struct reserved {
    const struct fs *fs;
    struct run *runs;
    size_t count;
    size_t capacity;
};

bool renewal_is_due(const struct fs *fs)
{
    return fs->space->renewal != RENEW_NOTHING ||
           fs->space->renewal_epoch != backing_epoch(fs->array->backing);
}

static void start_over_if_need_be(struct fs *fs)
{
    if (fs->space->renewal_epoch == backing_epoch(fs->array->backing))
        return;
    pthread_mutex_lock(&fs->space->hold_lock);
    fs->space->renewal = RENEW_META;
    fs->space->renewal_epoch = backing_epoch(fs->array->backing);
    fs->space->renews_live |= backing_take_doubt(fs->array->backing);

    /* With the gate shut, the database knows of all that was reserved without the backend. */
    gate_shut(fs);
    tables_lock(fs);
    fs->space->sweep = fs->space->kept_from = 0;
    tables_unlock(fs);
    gate_open(fs);
    pthread_mutex_unlock(&fs->space->hold_lock);
}

static int renew_meta(struct fs *fs)
{
    tables_lock(fs);
    const enum zone zone = fs->meta->zone;
    const uint64_t first = fs->space->renews_live ? 0 : fs->meta->valid;
    const uint64_t end =
        max_u64(fs->meta->reserved, divide_up(fs->meta->pages + HEADROOM_TO_ADD,
                                              array_geometry(fs->array, zone)->data_cells));
    tables_unlock(fs);

    int error = members_prune(fs->array->members);

    if (!error)
        error = backing_renew_reserves(fs->array->backing);
    if (!error)
        error = backing_renew(fs->array->backing, zone, first, excess_u64(end, first));
    if (!error)
        fs->space->renewal = RENEW_DATA;
    return error;
}

static void collect(void *argument, uint64_t id, const struct extent *extent)
{
    struct reserved *const reserved = argument;
    const uint64_t width = fs_width(reserved->fs, extent->cell);
    const struct run run = {extent->cell - extent->cell % width,
                            round_up(extent->cell + extent->count, width)};

    (void)id;
    if (extent->state != EXTENT_RESERVED && !reserved->fs->space->renews_live)
        return;
    if (reserved->count > 0 && reserved->runs[reserved->count - 1].stop >= run.start) {
        reserved->runs[reserved->count - 1].stop = run.stop;
        return;
    }
    reserved->runs = memory_grow(reserved->runs, &reserved->capacity, reserved->count + 1,
                                 sizeof *reserved->runs);
    reserved->runs[reserved->count++] = run;
}

/* Lists what is reserved among some cells, and moves next past the fresh ones that follow them. */
static int survey(struct fs *fs, uint64_t cell, uint64_t *next, struct reserved *reserved)
{
    struct run fresh = {0};

    tables_lock(fs);
    int result = extent_visit_cells(fs, cell, *next - cell, collect, reserved);
    if (result == 0)
        result = runs_find(fs->db, RUN_FRESH, *next, &fresh);
    tables_unlock(fs);
    if (result > 0 && fresh.start <= *next)
        *next = fresh.stop - fresh.stop % fs_width(fs, fresh.start);
    return result < 0 ? result : 0;
}

static uint64_t next_zone(const struct fs *fs, uint64_t cell)
{
    do
        cell = zone_successor(cell);
    while (cell < CELL_END && !zone_holds(fs->array, zone_of_cell(fs->array, cell).start, 1));
    return cell;
}

/* Lost metadata must not hold up a rebuild. Writes to what it hides still ask for their space. */
static int renew_data(struct fs *fs)
{
    const struct data_zone zone = zone_of_cell(fs->array, fs->space->renewal - RENEW_DATA);
    const uint64_t width = zone.width;
    const uint64_t end = zone.start + zone_count_used(fs->array, zone.zone);
    const uint64_t cell = max_u64(fs->space->renewal - RENEW_DATA, zone.start);
    uint64_t next = cell + round_up(STEP_CELLS, width);
    struct reserved reserved = {.fs = fs};
    int error = survey(fs, cell, &next, &reserved);

    if (error == -EIO && !members_are_suspended(fs->array->members))
        error = 0;
    for (size_t i = 0; !error && i < reserved.count; i++) {
        const struct run run = reserved.runs[i];

        error = backing_renew(fs->array->backing, zone.zone, zone_stripe(zone, run.start),
                              (run.stop - run.start) / width);
    }
    free(reserved.runs);

    /* After a crash, reservations can lie beyond the segments that the labels know of. */
    if (next >= zone.stop || (cell >= end && reserved.count == 0))
        next = next_zone(fs, cell);
    if (!error)
        fs->space->renewal = next == CELL_END ? RENEW_NOTHING : RENEW_DATA + next;
    return error;
}

int renewal_step(struct fs *fs, bool taking)
{
    start_over_if_need_be(fs);

    int result = reclaim_sweep_step(fs);

    if (result > 0 || !taking)
        return result;

    /* Nothing is given back meanwhile, or it could be taken again and left to nobody. */
    pthread_mutex_lock(&fs->space->hold_lock);
    if (fs->space->renewal == RENEW_NOTHING)
        result = 0;
    else
        result = fs->space->renewal == RENEW_META ? renew_meta(fs) : renew_data(fs);
    if (result == 0 && fs->space->renewal != RENEW_NOTHING)
        result = 1;
    fs->space->renews_live &= fs->space->renewal != RENEW_NOTHING;
    pthread_mutex_unlock(&fs->space->hold_lock);
    return result;
}

int fs_renew_space(struct fs *fs)
{
    const int result = !fs->read_only && renewal_is_due(fs) ? renewal_step(fs, true) : 0;

    /* Blank stripes that were begun without the backend get their space by being written. */
    if (result == 0 && members_want_catch_up(fs->array->members))
        (void)fs_commit(fs);
    return result;
}
