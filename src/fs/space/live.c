/* Tells repair which stripes matter. */
#include <errno.h>
#include <string.h>

#include "fs/gate/gate.h"
#include "fs/space/state.h"
#include "fs/tables/extent.h"
#include "fs/tables/runs.h"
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

    for (uint64_t kind = fs->space->first_deferred; !error && kind <= fs->space->generation; kind++)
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

static uint64_t count_valid(const struct meta *meta, enum zone zone)
{
    if (zone == meta->zone)
        return meta->valid;
    return meta->move == META_AT_REST ? 0 : meta->copied;
}

int fs_hold_live(struct fs *fs, enum zone zone, uint64_t stripe, size_t count, bool live[])
{
    int error = 0;

    memset(live, false, count);
    pthread_mutex_lock(&fs->space->hold_lock);

    /* With the gate shut, no stripe has been written that the database does not know of. */
    gate_shut(fs);
    tables_lock(fs);

    const struct data_zone data = zone_describe(fs->array, zone);
    const uint64_t cell = data.start + stripe * data.width;
    struct survey survey = {data.width, {cell, cell + count * data.width}, live};
    if (zone_is_meta(zone))
        memset(live, true, (size_t)min_u64(count, excess_u64(count_valid(fs->meta, zone), stripe)));
    else
        error = mark_data(fs, &survey);

    /* A stripe that is only guessed to be live could be written afresh meanwhile. */
    fs->space->holds_gate = error == -EIO && !members_are_suspended(fs->array->members);
    if (fs->space->holds_gate)
        guess_data(fs, &survey);
    tables_unlock(fs);
    if (fs->space->holds_gate)
        return 0;
    gate_open(fs);
    if (error)
        pthread_mutex_unlock(&fs->space->hold_lock);
    return error;
}

void fs_release_live(struct fs *fs)
{
    if (fs->space->holds_gate)
        gate_open(fs);
    pthread_mutex_unlock(&fs->space->hold_lock);
}
