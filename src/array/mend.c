/*
 * Mending: rebuild, catch-up and scrub of one region. It works on the durable cells, because the
 * open group may yet be dropped, and writes only cells that are not held: those go home with the
 * next checkpoint, to every working member. A cell that cannot be recomputed keeps its bytes (R13).
 */
#include <inttypes.h>

#include "array/advice.h"
#include "array/commit.h"
#include "array/members.h"
#include "array/outdated.h"
#include "util/bytes.h"
#include "util/log.h"

/* Cells seem lost, but to read errors, which may pass. */
enum { DOUBTFUL = 1 };

static bool lags_in(const struct array *array, const struct segment *segment, unsigned slot,
                    unsigned region)
{
    return member_is_readable(array, slot) && bitmap_get(segment->files[slot].behind, region);
}

unsigned array_count_lacking(const struct array *array)
{
    unsigned count = 0;

    for (unsigned index = 0; index < array->geometry.columns; index++)
        count += !member_is_online(array, index) || array->members[index].lagging;
    return count;
}

int array_regions_lag(struct array *array, enum zone zone, uint64_t region, uint32_t count)
{
    const uint64_t stripe = region * array->geometry.region_stripes;
    const unsigned first = geometry_region(&array->geometry, stripe);
    struct segment *segment;

    pthread_rwlock_rdlock(&array->membership);
    int result = array_is_suspended(array) ? -EIO : segment_get(array, zone, stripe, &segment);
    if (result == 0) {
        for (unsigned slot = 0; slot < array->slots; slot++) {
            for (unsigned i = first; i < first + count && result == 0; i++)
                result = lags_in(array, segment, slot, i);
        }
        segment_put(array, segment);
    }
    pthread_rwlock_unlock(&array->membership);
    return result;
}

/* A blank stripe that has no home yet will be written to every working member when it commits. */
static void require_live(struct view *view, const bool live[])
{
    const unsigned cells = view->array->geometry.cells;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        const struct held_cell *const held =
            overlay_find(view->shard, view_address(view, stripe * cells));

        if (!live[stripe] || (held && held->homeless))
            continue;
        for (size_t position = stripe * cells; position < (stripe + 1) * cells; position++)
            view_require(view, position, NULL);
    }
}

/* A disk that drops a cell and its checksum together leaves a pair that agrees with itself. */
static bool repair_wrong_column(struct view *view, size_t stripe)
{
    struct array *const array = view->array;
    const size_t first = stripe * array->geometry.cells;
    const unsigned rows = array->geometry.rows;
    unsigned column;

    if (ccode_locate(array->code, &view->cells[first], CELL_SIZE, &column) != 0)
        return false;

    const size_t start = first + (size_t)column * rows;
    for (size_t position = start; position < start + rows; position++)
        view->cells[position] = view->scratch + position * CELL_SIZE;
    view->has_plan = false;
    (void)ccode_plan_column(view->plan, column);
    ccode_plan_run(view->plan, &view->cells[first], CELL_SIZE);
    for (size_t position = start; position < start + rows; position++) {
        const uint64_t address = view_address(view, position);
        const uint64_t sum = cell_checksum(array, address, view->cells[position]);

        if (view->sources[position] == SOURCE_HELD) {
            if (sum != bytes_load64(overlay_find(view->shard, address)->sum))
                return false;
        } else if (sum != bytes_load64(view_sum(view, position))) {
            view->sources[position] = SOURCE_BAD;
            view->solved[position] = true;
            array->members[view_member(view, position)].errors[ERROR_CHECKSUM]++;
        }
    }
    log_message(LOG_LEVEL_WARNING, "backend %u: lost a write to stripe %" PRIu64,
                view_member(view, start), view->stripe + stripe);
    return true;
}

/* Returns false if the equations fail and no column can be blamed: then no cell is certain. */
static bool check_equations(struct view *view, size_t stripe)
{
    const struct geometry *const geometry = &view->array->geometry;
    const size_t first = stripe * geometry->cells;
    unsigned erased = 0;

    for (size_t position = first; position < first + geometry->cells; position++) {
        if (view_is_lost(view, position))
            return true;
        erased += view_is_erased(view, position);
    }
    if (erased >= geometry->columns ||
        ccode_check(view->array->code, &view->cells[first], CELL_SIZE))
        return true;
    return erased == 0 && repair_wrong_column(view, stripe);
}

static void judge_stripe(struct view *view, size_t stripe, bool lost[], struct mend_counts *counts)
{
    const struct geometry *const geometry = &view->array->geometry;
    const size_t first = stripe * geometry->cells;
    const bool consistent = check_equations(view, stripe);

    for (size_t position = first; position < first + geometry->cells; position++) {
        view->solved[position] = view->solved[position] && consistent;
        counts->checked += view->sources[position] < SOURCE_BEHIND;
    }
    for (unsigned nth = 0; nth < geometry->data_cells; nth++)
        lost[stripe * geometry->data_cells + nth] =
            !consistent || view_is_lost(view, first + geometry_data_cell(geometry, nth));
}

static bool is_repairable(const struct view *view, size_t position)
{
    return view->required[position] && view->solved[position] &&
           view->sources[position] != SOURCE_ABSENT;
}

static bool is_known_and_not_held(const struct view *view, size_t position)
{
    return view->required[position] && view->sources[position] != SOURCE_HELD &&
           !view_is_lost(view, position);
}

static void sum_solved_cells(struct view *view)
{
    for (size_t position = 0; position < view->count * view->array->geometry.cells; position++) {
        if (view->solved[position])
            bytes_store64(
                view_sum(view, position),
                cell_checksum(view->array, view_address(view, position), view->cells[position]));
    }
}

static size_t count_repairable(const struct view *view, enum source source)
{
    size_t count = 0;

    for (size_t position = 0; position < view->count * view->array->geometry.cells; position++)
        count += view->sources[position] == source && is_repairable(view, position);
    return count;
}

/* lagging has the slots that were behind before the region was read. */
static int write_repairs(struct view *view, const bool lagging[], struct mend_counts *counts)
{
    struct array *const array = view->array;
    const unsigned region = geometry_region(&array->geometry, view->stripe);
    bool wrote = false;

    sum_solved_cells(view);
    batch_clear(view->batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (!member_is_working(array, slot))
            continue;
        /* The second header is not written until later, when the disk may be full (R9). */
        if (lagging[slot])
            batch_add(view->batch, slot, OP_FILL, view->segment->id, 0, TABLE_OFFSET);
        if (view_queue_writes(view, slot, lagging[slot] ? is_known_and_not_held : is_repairable) >
            0) {
            advice_queue(view, slot, OP_WRITE_OUT, view->stripe, view->count);
            wrote = true;
        }
    }
    int result = members_run(array, view->batch);
    if (wrote)
        segment_set_dirty(array, view->segment, true);
    for (unsigned slot = 0; result == 0 && slot < array->slots; slot++) {
        if (!lagging[slot])
            continue;

        const int outcome = outdated_set_aside(view, slot);
        if (outcome == 0 && member_is_working(array, slot))
            stamps_clear_behind(array, view->segment, slot, region);
        counts->left_behind += outcome == OUTDATED_UNREAD;
        result = outcome < 0 ? outcome : 0;
    }
    return result;
}

/* The arguments of array_mend_region(). */
struct mending {
    enum mend_mode mode;
    uint64_t epoch;
    enum zone zone;
    uint64_t region;
    const bool *live;
    bool *lost;
    struct mend_counts *counts;
    bool tested; /* the members have just shown that they take writes */
};

static int mend(struct view *view, const struct mending *job)
{
    struct array *const array = view->array;
    const struct geometry *const geometry = &array->geometry;
    struct mend_counts counts = *job->counts;
    bool lagging[MAX_SLOTS] = {false};

    for (unsigned slot = 0; slot < array->slots; slot++)
        lagging[slot] =
            lags_in(array, view->segment, slot, geometry_region(geometry, view->stripe));
    require_live(view, job->live);

    int result = view_load(view);
    if (result != 0 || view->doubts)
        return result != 0 ? result : -EIO;
    if (job->mode != MEND_VERIFY && !job->tested && view->misread && !view_is_complete(view))
        return DOUBTFUL;
    advice_forget_behind(view);

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        if (view->required[stripe * geometry->cells])
            judge_stripe(view, stripe, job->lost, &counts);
    }
    const size_t bad = count_repairable(view, SOURCE_BAD);
    const size_t behind = count_repairable(view, SOURCE_BEHIND);
    if (job->mode == MEND_VERIFY) {
        counts.repairable += bad + behind;
    } else {
        result = write_repairs(view, lagging, &counts);
        counts.repaired += bad + behind;
        array->healed += result == 0 ? bad : 0;
    }
    if (result == 0)
        *job->counts = counts;
    return result;
}

/* Files are found to lack more only with the array stopped, or as their segment is loaded. */
static int open_and_mend(struct view *view, void *argument)
{
    const struct mending *const job = argument;
    const uint32_t stripes = view->array->geometry.region_stripes;

    int result = view_open(view, job->zone, job->region * stripes, stripes, VIEW_MEND);
    if (result == 0) {
        result = job->mode != MEND_VERIFY && view->array->lag_epoch != job->epoch ? -EAGAIN
                                                                                  : mend(view, job);
        view_close(view);
    }
    return result;
}

int array_mend_region(struct array *array, enum mend_mode mode, uint64_t epoch, enum zone zone,
                      uint64_t region, const bool live[], bool lost[], struct mend_counts *counts)
{
    struct mending job = {mode, epoch, zone, region, live, lost, counts, false};

    if (mode != MEND_VERIFY && array->options.read_only)
        return -EROFS;
    memset(lost, false,
           (size_t)array->geometry.region_stripes * array->geometry.data_cells * sizeof *lost);

    int result = view_run(array, VIEW_MEND, open_and_mend, &job);
    if (result == DOUBTFUL && (result = commit_test_members(array)) == 0) {
        job.tested = true;
        result = view_run(array, VIEW_MEND, open_and_mend, &job);
    }
    return result;
}
