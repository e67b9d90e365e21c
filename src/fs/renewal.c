#include "fs/renewal.h"

#include <errno.h>
#include <stdlib.h>

#include "array/space.h"
#include "array/upkeep.h"
#include "fs/extent.h"
#include "fs/gate.h"
#include "fs/runs.h"
#include "fs/upkeep.h"
#include "util/memory.h"
#include "util/minmax.h"

/* The values of fs->renewal. From RENEW_DATA on, they count the cells that have been passed. */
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
    return fs->renewal != RENEW_NOTHING || fs->renewal_epoch != array_space_epoch(fs->array);
}

static void start_over_if_need_be(struct fs *fs)
{
    if (fs->renewal_epoch == array_space_epoch(fs->array))
        return;
    pthread_mutex_lock(&fs->hold_lock);
    fs->renewal = RENEW_META;
    fs->renewal_epoch = array_space_epoch(fs->array);
    fs->renews_live |= array_take_doubt(fs->array);

    /* With the gate shut, the database knows of all that was reserved without the backend. */
    pthread_rwlock_wrlock(&fs->gate);
    pthread_mutex_lock(&fs->db_lock);
    fs->sweep = fs->kept_from = 0;
    pthread_mutex_unlock(&fs->db_lock);
    pthread_rwlock_unlock(&fs->gate);
    pthread_mutex_unlock(&fs->hold_lock);
}

static int renew_meta(struct fs *fs)
{
    pthread_mutex_lock(&fs->db_lock);
    const uint64_t first = fs->renews_live ? 0 : fs->meta.valid;
    const uint64_t end =
        max_u64(fs->meta.reserved, divide_up(fs->meta.pages + HEADROOM_TO_ADD, fs->stripe_cells));
    pthread_mutex_unlock(&fs->db_lock);

    int error = array_renew_reserves(fs->array);

    if (!error)
        error = array_renew(fs->array, ZONE_META, first, excess_u64(end, first));
    if (!error)
        fs->renewal = RENEW_DATA;
    return error;
}

static void collect(void *argument, uint64_t id, const struct extent *extent)
{
    struct reserved *const reserved = argument;
    const uint64_t width = reserved->fs->stripe_cells;
    const struct run run = {extent->cell - extent->cell % width,
                            round_up(extent->cell + extent->count, width)};

    (void)id;
    if (extent->state != EXTENT_RESERVED && !reserved->fs->renews_live)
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

    pthread_mutex_lock(&fs->db_lock);
    int result = extent_visit_cells(fs, cell, *next - cell, collect, reserved);
    if (result == 0)
        result = runs_find(fs->db, RUN_FRESH, *next, &fresh);
    pthread_mutex_unlock(&fs->db_lock);
    if (result > 0 && fresh.start <= *next)
        *next = fresh.stop - fresh.stop % fs->stripe_cells;
    return result < 0 ? result : 0;
}

/* Lost metadata must not hold up a rebuild. Writes to what it hides still ask for their space. */
static int renew_data(struct fs *fs)
{
    const uint64_t width = fs->stripe_cells;
    const uint64_t end = array_segments(fs->array, ZONE_DATA) * array_segment_regions(fs->array) *
                         array_region_stripes(fs->array) * width;
    const uint64_t cell = fs->renewal - RENEW_DATA;
    uint64_t next = cell + round_up(STEP_CELLS, width);
    struct reserved reserved = {.fs = fs};
    int error = survey(fs, cell, &next, &reserved);

    if (error == -EIO && !array_is_suspended(fs->array))
        error = 0;
    for (size_t i = 0; !error && i < reserved.count; i++) {
        const struct run run = reserved.runs[i];

        error =
            array_renew(fs->array, ZONE_DATA, run.start / width, (run.stop - run.start) / width);
    }
    free(reserved.runs);

    /* After a crash, reservations can lie beyond the segments that the labels know of. */
    if (!error)
        fs->renewal = next >= CELL_LIMIT - width || (cell >= end && reserved.count == 0)
                          ? RENEW_NOTHING
                          : RENEW_DATA + next;
    return error;
}

int renewal_step(struct fs *fs, bool taking)
{
    start_over_if_need_be(fs);

    int result = upkeep_sweep_step(fs);

    if (result > 0 || !taking)
        return result;

    /* Nothing is given back meanwhile, or it could be taken again and left to nobody. */
    pthread_mutex_lock(&fs->hold_lock);
    if (fs->renewal == RENEW_NOTHING)
        result = 0;
    else
        result = fs->renewal == RENEW_META ? renew_meta(fs) : renew_data(fs);
    if (result == 0 && fs->renewal != RENEW_NOTHING)
        result = 1;
    fs->renews_live &= fs->renewal != RENEW_NOTHING;
    pthread_mutex_unlock(&fs->hold_lock);
    return result;
}

int fs_renew_space(struct fs *fs)
{
    const int result = !fs->read_only && renewal_is_due(fs) ? renewal_step(fs, true) : 0;

    /* Blank stripes that were begun without the backend get their space by being written. */
    if (result == 0 && array_wants_catch_up(fs->array))
        (void)fs_commit(fs);
    return result;
}
