#include "fs/space/allocator.h"

#include <ccode.h>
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

static int open_zone(struct fs *fs, struct data_zone zone)
{
    return runs_add(fs->db, RUN_FRESH, &(struct run){zone.start, zone.stop});
}

int allocator_format(struct fs *fs)
{
    return open_zone(fs, zone_describe(fs->array, ZONE_DATA));
}

int allocator_is_untouched(struct fs *fs, struct data_zone zone)
{
    const struct query query = {
        .sql = "SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM extent WHERE cell >= ?1 AND cell < ?2) "
               "AND NOT EXISTS (SELECT 1 FROM run WHERE kind >= 2 AND stop > ?1 AND stop <= ?2)",
        .numbers = {zone.start, zone.stop},
    };

    return db_get(fs->db, &query, NULL, 0);
}

int allocator_forget_zone(struct fs *fs, struct data_zone zone)
{
    struct run run;
    const int found = runs_find(fs->db, RUN_FRESH, zone.start, &run);

    if (found <= 0 || run.start != zone.start || run.stop != zone.stop)
        return found < 0 ? found : 0;
    return runs_remove(fs->db, RUN_FRESH, run);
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
    fs->space->width =
        ccode_rows(array_code(fs->array)) * (ccode_length(array_code(fs->array)) - 2);
    fs->space->generation = fs->space->first_deferred = max_u64(last + 1, RUN_FREED);
    return 0;
}

static bool is_whole_stripes(const struct fs *fs, struct run run)
{
    const uint64_t width = fs_width(fs, run.start);

    return zone_holds(fs->array, run.start, run.stop - run.start) && run.start % width == 0 &&
           run.stop % width == 0;
}

/* Finds the first run among some cells whose zone is open, and at least so wide. */
static int find_usable(struct fs *fs, uint64_t kind, struct run within, uint64_t width,
                       struct run *run)
{
    while (within.start < within.stop) {
        const int found = runs_find(fs->db, kind, within.start, run);

        if (found <= 0 || run->start >= within.stop)
            return found < 0 ? found : 0;
        if (!zone_holds(fs->array, run->start, run->stop - run->start))
            return db_reject("run of cells at", run->start);

        const struct data_zone zone = zone_of_cell(fs->array, run->start);
        if (zone.width >= width && backing_is_open(fs->array->backing, zone.zone)) {
            run->start = max_u64(run->start, within.start);
            return 1;
        }
        within.start = zone_successor(run->start);
    }
    return 0;
}

/* Grants the first slack cells that lie within a range, if there are any. Returns 1 if so. */
static int take_slack(struct fs *fs, struct run within, uint64_t count, struct grant *grant)
{
    struct run run;
    const int found = find_usable(fs, RUN_SLACK, within, 0, &run);

    if (found <= 0)
        return found;
    run.stop = min_u64(run.stop, run.start + count);
    *grant = (struct grant){.kind = GRANT_SLACK, .cell = run.start, .count = run.stop - run.start};
    totals_of(fs)->slack -= grant->count;

    const int error = runs_remove(fs->db, RUN_SLACK, run);

    return error ? error : 1;
}

/* The search goes round, so that a stripe that cannot be written does not stop it for good. */
static int take_any_slack(struct fs *fs, uint64_t count, struct grant *grant)
{
    int taken = take_slack(fs, (struct run){fs->space->rover, CELL_END}, count, grant);

    if (taken == 0)
        taken = take_slack(fs, (struct run){0, CELL_END}, count, grant);
    if (taken > 0)
        fs->space->rover = grant->cell + grant->count;
    return taken;
}

bool allocator_is_plenty(uint64_t slack, uint64_t used, uint64_t width)
{
    return slack > used / USED_PER_SLACK + SLACK_STRIPES_TOLERATED * width;
}

static int try_slack(struct fs *fs, const struct wish *wish, struct grant *grant)
{
    const uint64_t width = fs->space->width;
    const uint64_t packing = fs->space->packing;
    const bool small = wish->count < width && !wish->streaming;
    const bool plenty = allocator_is_plenty(totals_of(fs)->slack, totals_of(fs)->used, width);
    int taken = 0;

    if (wish->placement == PLACE_AFRESH || totals_of(fs)->slack == 0)
        return 0;
    if (wish->goal % fs_width(fs, wish->goal) != 0 || (wish->exact && wish->goal != 0))
        taken = take_slack(fs, (struct run){wish->goal, wish->goal + 1}, wish->count, grant);
    if (taken != 0 || wish->zone)
        return taken;
    if (small)
        taken = take_slack(fs, (struct run){packing, packing + fs_width(fs, packing)}, wish->count,
                           grant);
    if (taken == 0 && (wish->placement == PLACE_FOR_SPACE || (small && plenty)))
        taken = take_any_slack(fs, wish->count, grant);
    return taken;
}

static struct run held_by(const struct fs *fs, const struct grant *grant)
{
    const uint64_t width = fs_width(fs, grant->cell);
    const uint64_t stripe = grant->cell - grant->cell % width;

    return grant->kind == GRANT_BLANK ? (struct run){stripe, stripe + width}
                                      : (struct run){grant->cell, grant->cell + grant->count};
}

/* A zone that is in use ends in a fresh run that is longer than any disk. */
static int find_fresh(struct fs *fs, struct data_zone zone, uint64_t least, struct run *run)
{
    const struct query query = {
        .sql = "SELECT start, stop FROM run WHERE kind = ? AND stop > ? AND stop <= ? AND "
               "stop - start >= ? ORDER BY stop LIMIT 1",
        .numbers = {RUN_FRESH, zone.start, zone.stop, least},
    };
    uint64_t row[2];
    int found = db_get(fs->db, &query, row, 2);

    *run = (struct run){row[0], row[1]};
    if (found > 0 && run->start < zone.start)
        return db_reject("run of stripes at cell", run->start);
    if (found != 0 || (found = allocator_is_untouched(fs, zone)) <= 0)
        return found;
    *run = (struct run){zone.start, zone.stop};
    found = open_zone(fs, zone);
    return found < 0 ? found : 1;
}

/* Released stripes have their space already, so they go before fresh ones that are no wider. */
static int find_anywhere(struct fs *fs, const struct wish *wish, struct run *run, bool *kept,
                         uint64_t *cell)
{
    enum zone chosen;
    int found = backing_choose_zone(fs->array->backing, wish->count, &chosen);

    if (found != 0)
        return found;

    const struct data_zone zone = zone_describe(fs->array, chosen);
    fs->space->width = zone.width;
    found = slots_find(fs, wish, zone, run, cell);
    if (found != 0)
        return found;
    if (totals_of(fs)->freed > 0)
        found = find_usable(fs, RUN_RELEASED, (struct run){0, CELL_END},
                            wish->placement == PLACE_FOR_SPEED ? zone.width : 0, run);
    *kept = found > 0;
    if (found == 0 && wish->placement == PLACE_FOR_SPEED)
        found = slots_find_unguarded(fs, zone, run);
    return found != 0 ? found : find_fresh(fs, zone, 1, run);
}

static int find_in_zone(struct fs *fs, const struct wish *wish, struct run *run, bool *kept)
{
    const struct data_zone zone = zone_describe(fs->array, wish->zone);
    const uint64_t goal = round_up(wish->goal, zone.width);
    int found = 0;

    if (wish->placement == PLACE_FOR_SPACE)
        found = find_usable(fs, RUN_RELEASED, (struct run){zone.start, zone.stop}, 0, run);
    *kept = found > 0;
    if (found == 0 && goal > zone.start && goal < zone.stop)
        found = find_usable(fs, RUN_FRESH, (struct run){goal, goal + 1}, 0, run);
    return found != 0 ? found : find_fresh(fs, zone, LONG_RUN, run);
}

static int take_fresh(struct fs *fs, const struct wish *wish, struct grant *grant)
{
    struct run run = {0};
    bool kept = false;
    uint64_t cell = 0;
    const int found = wish->zone ? find_in_zone(fs, wish, &run, &kept)
                                 : find_anywhere(fs, wish, &run, &kept, &cell);

    if (found <= 0)
        return found < 0 ? found : -ENOSPC;
    if (!is_whole_stripes(fs, run))
        return db_reject("run of stripes at cell", run.start);

    const uint64_t width = fs_width(fs, run.start);
    const uint64_t skip = cell % width;
    const uint64_t whole = skip > 0 || wish->gathers ? 0 : wish->count - wish->count % width;
    *grant = (struct grant){
        .kind = whole > 0 ? GRANT_STRIPES : GRANT_BLANK,
        .cell = run.start + skip,
        .count =
            whole > 0 ? min_u64(whole, run.stop - run.start) : min_u64(wish->count, width - skip),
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
    const int error = wish->zone ? 0 : meta_reserve(fs->meta, HEADROOM_TO_ADD);
    const int taken = error ? error : try_slack(fs, wish, grant);

    if (taken != 0)
        return taken < 0 ? taken : 0;
    return take_fresh(fs, wish, grant);
}

/* A stripe in which every cell is slack is no longer live. */
static int add_slack(struct fs *fs, struct run cells)
{
    totals_of(fs)->slack += cells.stop - cells.start;

    const uint64_t width = fs_width(fs, cells.start);
    int error = runs_add(fs->db, RUN_SLACK, &cells);
    struct run stripes = {round_up(cells.start, width), cells.stop - cells.stop % width};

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

    const struct run before = {held_by(fs, grant).start, grant->cell};
    const struct run after = {grant->cell + grant->count, held_by(fs, grant).stop};
    const int error = before.start < before.stop ? add_slack(fs, before) : 0;

    return error || after.start == after.stop ? error : add_slack(fs, after);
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

int allocator_find_surplus(struct fs *fs, uint64_t limit, struct run *surplus)
{
    struct run run;
    const int found = runs_find(fs->db, RUN_RELEASED, fs->space->kept_from, &run);

    *surplus = (struct run){0};
    if (found <= 0)
        return found;
    if (!is_whole_stripes(fs, run))
        return db_reject("run of stripes at cell", run.start);

    const struct data_zone zone = zone_of_cell(fs->array, run.start);
    const uint64_t unit = backing_unit(fs->array->backing, zone.zone) * zone.width;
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
