#include "fs/move.h"

#include <stdlib.h>

#include "fs/gate/gate.h"
#include "fs/space/allocator.h"
#include "fs/space/meta_move.h"
#include "fs/space/reclaim.h"
#include "fs/space/state.h"
#include "util/memory.h"

/* In cells, but for the first. */
enum {
    LISTED = 256,
    STEP_CELLS = 1024,
    AHEAD_CELLS = 16384,
    RESERVED_STEP = 16384,
    /* Once so much has moved, giving its space back is worth more than settling for less width. */
    WORTH_RECLAIMING = 8192,
    /* A window of a file is fragmented if it has two breaks, and more than one in so many cells. */
    WINDOW = LONG_RUN,
    GOOD_PIECE = 1024,
};

bool fs_may_move(struct fs *fs)
{
    return reclaim_may_tidy(fs);
}

int fs_measure_zone(struct fs *fs, enum zone zone, struct zone_usage *usage)
{
    const struct data_zone data = zone_describe(fs->array, zone);
    const struct query query = {
        .sql = "SELECT coalesce(sum(stop - start), ?2 - ?1), coalesce(sum(iif(kind = 2, stop - "
               "start, 0)), 0) "
               "FROM run WHERE kind >= 2 AND stop > ?1 AND stop <= ?2",
        .numbers = {data.start, data.stop},
    };
    uint64_t row[2] = {0};

    *usage = (struct zone_usage){0};
    if (data.start == data.stop)
        return 0;
    tables_lock(fs);
    const int found = db_get(fs->db, &query, row, 2);
    tables_unlock(fs);
    *usage = (struct zone_usage){excess_u64(data.stop - data.start, row[0]), row[1]};
    return found < 0 ? found : 0;
}

static int choose_target(struct fs *fs, struct mover *mover, enum move_kind kind, enum zone source,
                         uint64_t *cells, enum zone *target)
{
    struct backing *const backing = fs->array->backing;
    const bool settle = mover->moved - mover->reclaimed < WORTH_RECLAIMING;
    int error = backing_choose_move(backing, source, kind, settle, cells, target);

    if (error != -ENOSPC)
        return error;
    mover->reclaimed = mover->moved;
    error = reclaim_space(fs);
    return error ? error : backing_choose_move(backing, source, kind, true, cells, target);
}

static uint64_t common_multiple(uint64_t a, uint64_t b)
{
    uint64_t multiple = a;

    while (multiple % b != 0)
        multiple += a;
    return multiple;
}

/* A reservation moves in whole stripes: of both zones if it can, since any rest becomes zeros. */
static uint64_t cut_reserved(const struct fs *fs, struct extent extent, uint64_t most,
                             enum zone target)
{
    const uint64_t width = fs_width(fs, extent.cell);
    const uint64_t common = common_multiple(width, zone_describe(fs->array, target).width);

    if (extent.count <= most)
        return extent.count;
    return max_u64(most - most % (common <= most ? common : width), width);
}

/* Gives -ESTALE if the file has changed there since it was listed. Needs its contents lock. */
static int move_locked(struct fs *fs, struct mover *mover, struct owned_extent part,
                       enum zone target)
{
    const struct extent listed = part.extent;
    const uint64_t width = listed.state == EXTENT_RESERVED ? fs_width(fs, listed.cell) : 1;
    struct extent found;
    int error = extent_fetch(fs, part.id, listed.block, listed.block + listed.count, &found);

    if (error)
        return error;
    if (found.state != listed.state || found.cell != listed.cell || found.count != listed.count ||
        found.cell % width != 0 || found.count % width != 0)
        return -ESTALE;

    uint8_t *const bytes =
        found.state == EXTENT_WRITTEN ? memory_allocate((size_t)found.count * CELL_SIZE) : NULL;
    if (bytes && (error = zone_read(fs->array, found.cell, (size_t)found.count, bytes)) == -EIO)
        error = members_are_suspended(fs->array->members) ? -EIO : -ENODATA;
    if (!error)
        error = blocks_move(fs, part.id, found, bytes, target, &mover->goal);
    /* The stripe that was being filled may be beyond repair. */
    if (error == -EIO && !members_are_suspended(fs->array->members))
        mover->goal = 0;
    free(bytes);
    return error;
}

static int try_move(struct fs *fs, struct mover *mover, struct owned_extent part, enum zone target)
{
    int error = gate_enter(fs, HEADROOM_TO_ALTER, STEP_BLOCKS);

    if (error)
        return error;
    pthread_rwlock_wrlock(inode_contents_lock(fs, part.id));
    error = move_locked(fs, mover, part, target);
    pthread_rwlock_unlock(inode_contents_lock(fs, part.id));
    gate_leave(fs, STEP_BLOCKS);
    return error;
}

/* Writing outdates regions in files that are away, which lost blocks may need (R13). */
static bool has_lost_blocks(struct fs *fs, enum zone zone)
{
    return fs_has_damage(fs, zone, 0, zone_count_used(fs->array, zone));
}

static bool is_at_risk(struct fs *fs, enum zone zone)
{
    const struct members *const members = fs->array->members;

    return (members_of_zone(members, zone) & members_lacking(members)) != 0 &&
           has_lost_blocks(fs, zone);
}

/* Reading and writing take turns on each disk, so both go in long strides. */
static void read_ahead(struct fs *fs, struct mover *mover, struct extent extent)
{
    if (extent.cell > mover->ahead || extent.cell + 2 * AHEAD_CELLS < mover->ahead)
        mover->ahead = extent.cell;
    if (mover->ahead > extent.cell + AHEAD_CELLS / 2 || mover->ahead >= extent.cell + extent.count)
        return;

    const uint64_t count = min_u64(AHEAD_CELLS, extent.cell + extent.count - mover->ahead);
    zone_advise(fs->array, ADVISE_DATA, mover->ahead, count);
    mover->ahead += count;
}

/* Moves the start of an extent, or passes over it, and lowers its count to that part. */
static int move_part(struct fs *fs, struct mover *mover, enum move_kind kind,
                     struct owned_extent *part)
{
    struct extent *const extent = &part->extent;
    const bool reserved = extent->state == EXTENT_RESERVED;
    uint64_t most = min_u64(extent->count, reserved ? RESERVED_STEP : STEP_CELLS);
    enum zone target;

    int error =
        choose_target(fs, mover, kind, zone_of_cell(fs->array, extent->cell).zone, &most, &target);
    if (error || is_at_risk(fs, target))
        return error ? error : -EIO;
    /* A deleted file may yet be put back, and tidying can wait. */
    if (kind != MOVE_WIDEN && has_lost_blocks(fs, target))
        return 0;
    if (!reserved)
        read_ahead(fs, mover, *extent);
    extent->count = reserved ? cut_reserved(fs, *extent, most, target) : most;
    error = try_move(fs, mover, *part, target);
    if (error == -ENOSPC && (error = space_make_room(fs)) == 0)
        error = try_move(fs, mover, *part, target);
    while (error == -ENODATA && extent->count > 1) {
        extent->count /= 2;
        error = try_move(fs, mover, *part, target);
    }
    if (error == -ENODATA) {
        damage_survey(fs, part->id, extent->block, extent->block + 1);
        mover->unreadable++;
    }
    mover->moved += error ? 0 : extent->count;
    return error == -ENODATA || error == -ESTALE ? 0 : error;
}

/* Moves a step's worth of what lies from *cell up to stop, and advances that. */
static int move_cells(struct fs *fs, struct mover *mover, enum move_kind kind, uint64_t *cell,
                      uint64_t stop)
{
    struct owned_extent list[LISTED];
    size_t count = LISTED;

    tables_lock(fs);
    int error = extent_list(fs, *cell, stop, list, &count);
    tables_unlock(fs);
    if (!error && count == 0)
        *cell = stop;
    for (size_t i = 0, cells = 0; !error && i < count && cells < STEP_CELLS; i++) {
        const uint64_t whole = list[i].extent.count;

        error = move_part(fs, mover, kind, &list[i]);
        if (!error)
            *cell = list[i].extent.cell + list[i].extent.count;
        cells += list[i].extent.count < whole ? STEP_CELLS : (size_t)min_u64(whole, STEP_CELLS);
    }
    return error;
}

int fs_empty_zone(struct fs *fs, struct mover *mover, enum zone zone)
{
    const struct data_zone data = zone_describe(fs->array, zone);

    mover->at.cell = max_u64(mover->at.cell, data.start);

    const int error = move_cells(fs, mover, MOVE_WIDEN, &mover->at.cell, data.stop);
    return error ? error : mover->at.cell < data.stop;
}

bool fs_wants_packing(struct fs *fs, enum zone zone, struct zone_usage usage)
{
    return allocator_is_plenty(usage.slack, usage.used, zone_describe(fs->array, zone).width);
}

/* Finds the next stripe with slack cells. Returns how many it has, or an error. */
static int find_slack(struct fs *fs, struct data_zone zone, uint64_t from, struct run *stripe)
{
    struct run run;
    uint64_t slack = 0;

    tables_lock(fs);
    int found = runs_find(fs->db, RUN_SLACK, from, &run);
    stripe->start = max_u64(from, run.start - run.start % zone.width);
    stripe->stop = stripe->start + zone.width;
    while (found > 0 && run.start < min_u64(stripe->stop, zone.stop)) {
        slack += min_u64(run.stop, stripe->stop) - max_u64(run.start, stripe->start);
        found = runs_find(fs->db, RUN_SLACK, run.stop, &run);
    }
    tables_unlock(fs);
    return found < 0 ? found : (int)slack;
}

static int pack_stripe(struct fs *fs, struct mover *mover, struct run stripe)
{
    int error = 0;

    while (!error && stripe.start < stripe.stop)
        error = move_cells(fs, mover, MOVE_PACK, &stripe.start, stripe.stop);
    return error;
}

/* Packing leaves one stripe partly filled itself, so a lone one stays. */
int fs_pack_zone(struct fs *fs, struct mover *mover, enum zone zone)
{
    const struct data_zone data = zone_describe(fs->array, zone);
    struct move_cursor *const at = &mover->at;
    const uint64_t enough = mover->moved + STEP_CELLS;
    struct run stripe;
    int error = 0;

    for (size_t visits = 0; !error && visits < LISTED && mover->moved < enough; visits++) {
        const int slack = find_slack(fs, data, max_u64(at->cell, data.start), &stripe);

        if (slack <= 0)
            return slack;
        at->cell = stripe.stop;
        if (2 * (uint64_t)slack < data.width ||
            (mover->goal > stripe.start && mover->goal < stripe.stop))
            continue;
        if (at->first_sparse == 0) {
            at->first_sparse = stripe.stop;
            continue;
        }
        if (!at->under_way)
            error = pack_stripe(fs, mover,
                                (struct run){at->first_sparse - data.width, at->first_sparse});
        at->under_way = true;
        if (!error)
            error = pack_stripe(fs, mover, stripe);
    }
    return error ? error : 1;
}

/* Only a break within a zone counts: moving would not bring two zones together. */
static int is_fragmented(struct fs *fs, uint64_t id, uint64_t first)
{
    struct extent before = {.state = EXTENT_HOLE};
    struct extent extent;
    uint64_t breaks = 0;
    uint64_t cells = 0;

    for (uint64_t block = first; block < first + WINDOW; block += extent.count, before = extent) {
        const int error = extent_fetch(fs, id, block, first + WINDOW, &extent);

        if (error)
            return error;
        if (extent.state != EXTENT_WRITTEN)
            continue;
        cells += extent.count;
        breaks += before.state == EXTENT_WRITTEN &&
                  zone_successor(before.cell) == zone_successor(extent.cell);
    }
    return breaks >= 2 && breaks * GOOD_PIECE > cells;
}

/* Moves the cursor on to a window that is fragmented, as far as a step goes. Returns 1 at the end.
 */
static int find_window(struct fs *fs, struct move_cursor *at)
{
    struct owned_extent list[LISTED];
    size_t count = LISTED;

    tables_lock(fs);
    int result = extent_list_files(fs, at->inode, at->block, list, &count);
    tables_unlock(fs);

    /* Such a window has two extents that start in it, and one may be the last in the list. */
    for (size_t i = 0; result == 0 && i < count; i++) {
        const uint64_t window = list[i].extent.block - list[i].extent.block % WINDOW;
        const bool is_seen = list[i].id == at->inode && window < at->block;
        const bool is_alone = i + 1 < count && (list[i + 1].id != list[i].id ||
                                                list[i + 1].extent.block >= window + WINDOW);

        if (is_seen)
            continue;
        result = is_alone ? 0 : is_fragmented(fs, list[i].id, window);
        at->inode = list[i].id;
        at->block = window + (result > 0 ? 0 : WINDOW);
        at->under_way = result > 0;
    }
    return result < 0 ? result : count == 0;
}

int fs_join_files(struct fs *fs, struct mover *mover)
{
    struct move_cursor *const at = &mover->at;
    const uint64_t stop = at->block - at->block % WINDOW + WINDOW;
    struct owned_extent part = {.id = at->inode};
    int error = 0;

    if (!at->under_way)
        return (error = find_window(fs, at)) < 0 ? error : !error;
    for (uint64_t enough = mover->moved + STEP_CELLS;
         !error && at->block < stop && mover->moved < enough;) {
        error = extent_fetch(fs, at->inode, at->block, stop, &part.extent);
        if (!error && part.extent.state == EXTENT_WRITTEN)
            error = move_part(fs, mover, MOVE_JOIN, &part);
        at->block += error ? 0 : part.extent.count;
    }
    at->under_way = at->block < stop;
    return error ? error : 1;
}

int fs_move_metadata(struct fs *fs)
{
    return meta_move_step(fs);
}

static int forget_rows(struct fs *fs, struct data_zone zone)
{
    int result = gate_enter_alone(fs);

    if (result != 0)
        return result;
    result = IN_TRANSACTION(fs, allocator_forget_zone(fs, zone));
    gate_leave(fs, 0);
    return result;
}

/* The database lets go first, and durably: it must never name a cell that does not exist. */
int fs_drop_zone(struct fs *fs, enum zone zone)
{
    const struct data_zone data = zone_describe(fs->array, zone);
    int result = forget_rows(fs, data);

    if (result == 0)
        result = reclaim_checkpoint(fs);
    if (result != 0)
        return result;
    pthread_mutex_lock(&fs->space->hold_lock);
    gate_shut(fs);
    tables_lock(fs);
    const int untouched = allocator_is_untouched(fs, data);
    tables_unlock(fs);
    result = untouched > 0 ? assembly_drop_zone(fs->array->assembly, zone) : untouched;
    gate_open(fs);
    pthread_mutex_unlock(&fs->space->hold_lock);
    if (result == 0 && untouched)
        result = members_prune(fs->array->members);
    return result == -EBUSY ? 0 : result < 0 ? result : untouched;
}
