/* Tells repair which stripes matter. */
#include <errno.h>
#include <string.h>

#include "fs/extent.h"
#include "fs/runs.h"
#include "util/minmax.h"

struct survey {
    uint64_t width; /* of a stripe, in cells */
    struct run cells;
    bool *live;
};

static void mark(const struct survey *survey, struct run cells, bool live)
{
    const uint64_t start = max_u64(cells.start, survey->cells.start) - survey->cells.start;
    const uint64_t stop = min_u64(cells.stop, survey->cells.stop) - survey->cells.start;

    for (uint64_t i = start / survey->width; i < divide_up(stop, survey->width); i++)
        survey->live[i] = live;
}

static void mark_extent(void *argument, uint64_t id, const struct extent *extent)
{
    (void)id;
    if (extent->state == EXTENT_WRITTEN)
        mark(argument, (struct run){extent->cell, extent->cell + extent->count}, true);
}

static int mark_runs(struct fs *fs, uint64_t kind, const struct survey *survey, bool live)
{
    struct run run = {.stop = survey->cells.start};
    int found;

    while ((found = runs_find(fs->db, kind, run.stop, &run)) > 0 && run.start < survey->cells.stop)
        mark(survey, run, live);
    return found < 0 ? found : 0;
}

static int mark_data(struct fs *fs, struct survey *survey)
{
    const struct run cells = survey->cells;
    int error = extent_visit_cells(fs, cells.start, cells.stop - cells.start, mark_extent, survey);

    for (uint64_t kind = fs->unripe; !error && kind <= fs->generation; kind++)
        error = mark_runs(fs, kind, survey, true);
    return error;
}

/* Without the extents, only what is on record as free is known not to matter. */
static void guess_data(struct fs *fs, const struct survey *survey)
{
    mark(survey, survey->cells, true);
    for (uint64_t kind = RUN_FRESH; kind <= RUN_RELEASED; kind++)
        (void)mark_runs(fs, kind, survey, false);
}

int fs_hold_live(struct fs *fs, enum zone zone, uint64_t stripe, size_t count, bool live[])
{
    const uint64_t width = fs->stripe_cells;
    struct survey survey = {width, {stripe * width, (stripe + count) * width}, live};
    int error = 0;

    memset(live, false, count);
    pthread_mutex_lock(&fs->hold_lock);

    /* With the gate shut, no stripe has been written that the database does not know of. */
    pthread_rwlock_wrlock(&fs->gate);
    pthread_mutex_lock(&fs->db_lock);
    if (zone == ZONE_DATA)
        error = mark_data(fs, &survey);
    else
        memset(live, true, (size_t)min_u64(count, excess_u64(fs->meta.valid, stripe)));

    /* A stripe that is only guessed to be live could be written afresh meanwhile. */
    fs->holds_gate = error == -EIO && !array_is_suspended(fs->array);
    if (fs->holds_gate)
        guess_data(fs, &survey);
    pthread_mutex_unlock(&fs->db_lock);
    if (fs->holds_gate)
        return 0;
    pthread_rwlock_unlock(&fs->gate);
    if (error)
        pthread_mutex_unlock(&fs->hold_lock);
    return error;
}

void fs_release_live(struct fs *fs)
{
    if (fs->holds_gate)
        pthread_rwlock_unlock(&fs->gate);
    pthread_mutex_unlock(&fs->hold_lock);
}
