/*
 * Mending: rebuild, catch-up and scrub of one region. It works on the durable cells, because the
 * open group may yet be dropped, and writes only cells that are not held: those go home with the
 * next checkpoint, to every working member.
 */
#include <inttypes.h>

#include "array/advice.h"
#include "array/labels.h"
#include "array/members.h"
#include "array/view.h"
#include "util/bytes.h"
#include "util/log.h"

/* Cells seem lost, but to read errors, which may pass. */
enum { DOUBTFUL = 1 };

static bool lags_in(const struct array *array, const struct segment *segment, unsigned slot,
                    unsigned region)
{
    return member_is_readable(array, slot) && bitmap_get(segment->files[slot].behind, region);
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

static bool is_not_held(const struct view *view, size_t position)
{
    return view->required[position] && view->sources[position] != SOURCE_HELD;
}

/* A lost cell gets no valid checksum, so that what the file had there cannot pass for it (R1). */
static void sum_erased_cells(struct view *view)
{
    for (size_t position = 0; position < view->count * view->array->geometry.cells; position++) {
        uint64_t sum = 0;

        if (!view->required[position] || !view_is_erased(view, position))
            continue;
        if (view->solved[position])
            sum = cell_checksum(view->array, view_address(view, position), view->cells[position]);
        else
            memset(view->cells[position], 0, CELL_SIZE);
        bytes_store64(view_sum(view, position), sum);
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
static int write_repairs(struct view *view, uint64_t epoch, const bool lagging[])
{
    struct array *const array = view->array;
    const unsigned region = geometry_region(&array->geometry, view->stripe);
    bool wrote = false;

    sum_erased_cells(view);
    batch_clear(view->batch);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (!member_is_working(array, slot))
            continue;
        /* The second header is not written until later, when the disk may be full (R9). */
        if (lagging[slot])
            batch_add(view->batch, slot, REQUEST_ALLOCATE, view->segment->id, 0, TABLE_OFFSET);
        if (view_queue_writes(view, slot, lagging[slot] ? is_not_held : is_repairable) > 0) {
            advice_queue(view, slot, REQUEST_WRITE_OUT, view->stripe, view->count);
            wrote = true;
        }
    }
    const int result = members_run(array, view->batch);
    if (result != 0)
        return result;
    if (wrote)
        segment_set_dirty(array, view->segment, true);
    for (unsigned slot = 0; slot < array->slots; slot++) {
        if (lagging[slot] && member_is_working(array, slot) &&
            !stamps_clear_behind(array, view->segment, slot, region, epoch))
            return -EAGAIN;
    }
    return 0;
}

static int mend(struct view *view, enum mend_mode mode, uint64_t epoch, bool doubting,
                const bool live[], bool lost[], struct mend_counts *counts)
{
    struct array *const array = view->array;
    const struct geometry *const geometry = &array->geometry;
    bool lagging[MAX_SLOTS] = {false};

    for (unsigned slot = 0; slot < array->slots; slot++)
        lagging[slot] =
            lags_in(array, view->segment, slot, geometry_region(geometry, view->stripe));
    require_live(view, live);

    int result = view_load(view);
    if (result != 0)
        return result;
    if (doubting && view->misread && !view_is_complete(view))
        return DOUBTFUL;
    advice_forget_behind(view);

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        if (view->required[stripe * geometry->cells])
            judge_stripe(view, stripe, lost, counts);
    }
    const size_t bad = count_repairable(view, SOURCE_BAD);
    const size_t behind = count_repairable(view, SOURCE_BEHIND);
    if (mode == MEND_VERIFY) {
        counts->repairable += bad + behind;
        return 0;
    }
    result = write_repairs(view, epoch, lagging);
    if (result == 0) {
        counts->repaired += bad + behind;
        array->healed += bad;
    }
    return result;
}

/* The host's cache can answer for a disk that is gone; only a synced write tells. */
static int test_members(struct array *array)
{
    pthread_mutex_lock(&array->commit_lock);
    int result = labels_begin(array);
    if (result == 0)
        result = labels_publish(array);
    pthread_mutex_unlock(&array->commit_lock);
    return result;
}

int array_mend_region(struct array *array, enum mend_mode mode, uint64_t epoch, enum zone zone,
                      uint64_t region, const bool live[], bool lost[], struct mend_counts *counts)
{
    const uint32_t stripes = array->geometry.region_stripes;
    const bool writing = mode != MEND_VERIFY;
    int result = writing && array->options.read_only ? -EROFS : 0;

    memset(lost, false, (size_t)stripes * array->geometry.data_cells * sizeof *lost);
    for (bool doubting = writing; result == 0; doubting = false) {
        pthread_rwlock_rdlock(&array->membership);
        struct view *const view = view_take(array);
        result = view_open(view, zone, region * stripes, stripes, VIEW_MEND);
        if (result == 0) {
            result = writing && array->lag_epoch != epoch
                         ? -EAGAIN
                         : mend(view, mode, epoch, doubting, live, lost, counts);
            view_close(view);
        }
        view_give(view);
        pthread_rwlock_unlock(&array->membership);
        if (result != DOUBTFUL)
            break;
        result = test_members(array);
    }
    return result;
}
