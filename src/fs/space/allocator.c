#include "fs/space/allocator.h"

#include <errno.h>

#include "fs/space/state.h"
#include "fs/tables/totals.h"
#include "util/minmax.h"

/*
 * Filling an old stripe costs reads and journal space that a fresh one does not, so slack cells
 * are left alone until there is one for every so many used.
 */
enum { USED_PER_SLACK = 64, SLACK_STRIPES_TOLERATED = 4 };

#define GENERATION_LIMIT (UINT64_C(1) << 62)

int allocator_format(struct fs *fs)
{
    struct run all = {0, CELL_LIMIT - CELL_LIMIT % fs->stripe_cells};

    return runs_add(fs->db, RUN_FRESH, &all);
}

int allocator_load(struct fs *fs)
{
    static const struct query query = {.sql = "SELECT kind FROM run ORDER BY kind DESC LIMIT 1"};
    uint64_t last;
    const int found = db_get(fs->db, &query, &last, 1);

    if (found < 0)
        return found;
    if (last >= GENERATION_LIMIT)
        return db_reject("kind of run", last);
    fs->space->generation = fs->space->first_deferred = max_u64(last + 1, RUN_FREED);
    return 0;
}

static bool is_whole_stripes(const struct fs *fs, struct run run)
{
    return run.start % fs->stripe_cells == 0 && run.stop % fs->stripe_cells == 0;
}

/* Grants the first slack cells that lie within a range, if there are any. Returns 1 if so. */
static int take_slack(struct fs *fs, struct run within, uint64_t count, struct grant *grant)
{
    struct run run;
    const int found = runs_find(fs->db, RUN_SLACK, within.start, &run);

    if (found <= 0 || run.start >= within.stop)
        return found < 0 ? found : 0;
    run.start = max_u64(run.start, within.start);
    run.stop = min_u64(run.stop, run.start + count);
    *grant = (struct grant){.kind = GRANT_SLACK, .cell = run.start, .count = run.stop - run.start};
    totals_of(fs)->slack -= grant->count;

    const int error = runs_remove(fs->db, RUN_SLACK, run);

    return error ? error : 1;
}

/* The search goes round, so that a stripe that cannot be written does not stop it for good. */
static int take_any_slack(struct fs *fs, uint64_t count, struct grant *grant)
{
    int taken = take_slack(fs, (struct run){fs->space->rover, CELL_LIMIT}, count, grant);

    if (taken == 0)
        taken = take_slack(fs, (struct run){0, CELL_LIMIT}, count, grant);
    if (taken > 0)
        fs->space->rover = grant->cell + grant->count;
    return taken;
}

static int try_slack(struct fs *fs, const struct wish *wish, struct grant *grant)
{
    const uint64_t width = fs->stripe_cells;
    const bool small = wish->count < width && !wish->streaming;
    const bool plenty = totals_of(fs)->slack >
                        totals_of(fs)->used / USED_PER_SLACK + SLACK_STRIPES_TOLERATED * width;
    int taken = 0;

    if (wish->placement == PLACE_AFRESH || totals_of(fs)->slack == 0)
        return 0;
    if (wish->goal % width != 0)
        taken = take_slack(fs, (struct run){wish->goal, wish->goal + 1}, wish->count, grant);
    if (taken == 0 && small)
        taken = take_slack(fs, (struct run){fs->space->packing, fs->space->packing + width},
                           wish->count, grant);
    if (taken == 0 && (wish->placement == PLACE_FOR_SPACE || (small && plenty)))
        taken = take_any_slack(fs, wish->count, grant);
    return taken;
}

static struct run held_by(const struct fs *fs, const struct grant *grant)
{
    const uint64_t count = grant->kind == GRANT_BLANK ? fs->stripe_cells : grant->count;

    return (struct run){grant->cell, grant->cell + count};
}

static int take_fresh(struct fs *fs, const struct wish *wish, struct grant *grant)
{
    const uint64_t whole = wish->count - wish->count % fs->stripe_cells;
    struct run run;
    int found = totals_of(fs)->freed > 0 ? runs_find(fs->db, RUN_RELEASED, 0, &run) : 0;
    const bool kept = found > 0;

    if (found == 0)
        found = runs_find(fs->db, RUN_FRESH, 0, &run);
    if (found <= 0)
        return found < 0 ? found : -ENOSPC;
    if (!is_whole_stripes(fs, run))
        return db_reject("run of stripes at cell", run.start);
    *grant = (struct grant){
        .kind = whole > 0 ? GRANT_STRIPES : GRANT_BLANK,
        .cell = run.start,
        .count = whole > 0 ? min_u64(whole, run.stop - run.start) : wish->count,
        .streaming = wish->streaming,
        .kept = kept,
    };
    run = held_by(fs, grant);
    totals_of(fs)->freed = excess_u64(totals_of(fs)->freed, kept ? run.stop - run.start : 0);
    return runs_remove(fs->db, kept ? RUN_RELEASED : RUN_FRESH, run);
}

static int add_released(struct fs *fs, struct run cells)
{
    totals_of(fs)->freed += cells.stop - cells.start;
    fs->space->kept_from = min_u64(fs->space->kept_from, cells.start);
    return runs_add(fs->db, RUN_RELEASED, &cells);
}

int allocator_take(struct fs *fs, const struct wish *wish, struct grant *grant)
{
    const int error = meta_reserve(fs->meta, HEADROOM_TO_ADD);
    const int taken = error ? error : try_slack(fs, wish, grant);

    if (taken != 0)
        return taken < 0 ? taken : 0;
    return take_fresh(fs, wish, grant);
}

/* A stripe in which every cell is slack is no longer live. */
static int add_slack(struct fs *fs, struct run cells)
{
    totals_of(fs)->slack += cells.stop - cells.start;

    int error = runs_add(fs->db, RUN_SLACK, &cells);
    struct run stripes = {round_up(cells.start, fs->stripe_cells),
                          cells.stop - cells.stop % fs->stripe_cells};

    if (error || stripes.start >= stripes.stop)
        return error;
    totals_of(fs)->slack -= stripes.stop - stripes.start;
    totals_of(fs)->freed += stripes.stop - stripes.start;
    fs->space->deferred_cells += stripes.stop - stripes.start;
    error = runs_remove(fs->db, RUN_SLACK, stripes);
    return error ? error : runs_add(fs->db, fs->space->generation, &stripes);
}

int allocator_keep(struct fs *fs, const struct grant *grant)
{
    if (grant->kind != GRANT_BLANK)
        return 0;
    if (!grant->streaming)
        fs->space->packing = grant->cell;
    return add_slack(fs, (struct run){grant->cell + grant->count, held_by(fs, grant).stop});
}

int allocator_cancel(struct fs *fs, const struct grant *grant, bool made_live)
{
    struct run cells = held_by(fs, grant);

    if (grant->kind == GRANT_SLACK || made_live)
        return add_slack(fs, cells);
    return grant->kept ? add_released(fs, cells) : runs_add(fs->db, RUN_FRESH, &cells);
}

/* Cells that were never written must be whole stripes. */
static int free_cells(struct fs *fs, struct run cells, bool written)
{
    if (!written)
        return add_released(fs, cells);

    const int error = fs->space->damaged ? runs_remove(fs->db, RUN_LOST_DATA, cells) : 0;

    return error ? error : add_slack(fs, cells);
}

int allocator_unmap(struct fs *fs, struct inode *file, uint64_t *block, uint64_t stop, size_t limit)
{
    while (*block < stop) {
        struct extent part;
        int error = extent_find(fs, file->id, *block, stop, &part);

        if (!error && part.state != EXTENT_HOLE) {
            if (limit-- == 0)
                break;
            error = extent_cut(fs, file, part);
            if (!error)
                error = free_cells(fs, (struct run){part.cell, part.cell + part.count},
                                   part.state == EXTENT_WRITTEN);
        }
        if (error)
            return error;
        *block = part.block + part.count;
    }
    return 0;
}

int allocator_find_checkpointed(struct fs *fs, uint64_t *kind, struct run *run)
{
    const struct query query = {
        .sql = "SELECT kind FROM run WHERE kind >= ? AND kind < ? ORDER BY kind LIMIT 1",
        .numbers = {RUN_FREED, fs->space->first_deferred},
    };
    int found = db_get(fs->db, &query, kind, 1);

    if (found > 0)
        found = runs_find(fs->db, *kind, 0, run);
    if (found > 0 && !is_whole_stripes(fs, *run))
        return db_reject("run of stripes at cell", run->start);
    return found;
}

int allocator_release(struct fs *fs, uint64_t kind, struct run run)
{
    const int error = runs_remove(fs->db, kind, run);

    totals_of(fs)->freed = excess_u64(totals_of(fs)->freed, run.stop - run.start);
    return error ? error : add_released(fs, run);
}

/* Returns 1 if all of the cells are fresh or released. */
static int is_unused(struct fs *fs, struct run cells)
{
    while (cells.start < cells.stop) {
        struct run run;
        int found = runs_find(fs->db, RUN_FRESH, cells.start, &run);

        if (found == 0 || (found > 0 && run.start > cells.start))
            found = runs_find(fs->db, RUN_RELEASED, cells.start, &run);
        if (found <= 0 || run.start > cells.start)
            return found < 0 ? found : 0;
        cells.start = run.stop;
    }
    return 1;
}

int allocator_find_surplus(struct fs *fs, uint64_t unit, uint64_t limit, struct run *surplus)
{
    struct run run;
    const int found = runs_find(fs->db, RUN_RELEASED, fs->space->kept_from, &run);

    *surplus = (struct run){0};
    if (found <= 0)
        return found;
    if (!is_whole_stripes(fs, run))
        return db_reject("run of stripes at cell", run.start);
    run.start = max_u64(run.start, fs->space->kept_from);
    run.stop = min_u64(run.stop, run.start + round_up(limit, unit));

    const struct run wide = {run.start - run.start % unit, round_up(run.stop, unit)};
    const int head = is_unused(fs, (struct run){wide.start, run.start});
    const int tail = head < 0 ? head : is_unused(fs, (struct run){run.stop, wide.stop});

    if (tail < 0)
        return tail;

    const struct run whole = {wide.start + (head ? 0 : unit), wide.stop - (tail ? 0 : unit)};

    if (whole.start < whole.stop)
        *surplus = whole;
    else
        fs->space->kept_from = run.stop;
    return 1;
}

int allocator_refresh(struct fs *fs, struct run *run)
{
    const struct run units = *run;
    struct run part = {.stop = units.start};
    int found;

    while ((found = runs_find(fs->db, RUN_RELEASED, part.stop, &part)) > 0 &&
           part.start < units.stop) {
        part = (struct run){max_u64(part.start, units.start), min_u64(part.stop, units.stop)};
        totals_of(fs)->freed = excess_u64(totals_of(fs)->freed, part.stop - part.start);
        *run = part;

        int error = runs_remove(fs->db, RUN_RELEASED, part);

        if (!error)
            error = runs_add(fs->db, RUN_FRESH, run);
        if (error)
            return error;
    }
    return found < 0 ? found : 0;
}

int allocator_recover(struct fs *fs, struct run run)
{
    struct run fresh;
    const int found = runs_find(fs->db, RUN_FRESH, run.start, &fresh);

    if (found <= 0 || fresh.start > run.start || fresh.stop < run.stop)
        return found < 0 ? found : 0;

    const int error = runs_remove(fs->db, RUN_FRESH, run);

    return error ? error : add_released(fs, run);
}
