/*
 * Rebuild, catch-up and scrub of one region. It works on the durable cells, because the
 * open group may yet be dropped, and writes only cells that are not held: those go home with the
 * next checkpoint, to every working member. A cell that cannot be recomputed keeps its bytes (R13).
 */
#include <inttypes.h>

#include "array/stripes/advice.h"
#include "array/stripes/confirm.h"
#include "array/stripes/outdated.h"
#include "array/stripes/view_pool.h"
#include "util/bytes.h"

/* Cells seem lost, but to read errors, which may pass. */
enum { DOUBTFUL = 1 };

/* A blank stripe that has no home yet will be written to every working member when it commits. */
static void require_live(struct view *view, const bool live[])
{
    const unsigned cells = view->geometry->cells;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        const struct held_cell *const held =
            cache_find(view->shard, view_address(view, stripe * cells));

        if (!live[stripe] || (held && held->homeless))
            continue;
        for (size_t position = stripe * cells; position < (stripe + 1) * cells; position++)
            view_require(view, position, NULL);
    }
}

/* A disk that drops a cell and its checksum together leaves a pair that agrees with itself. */
static bool repair_wrong_column(struct view *view, size_t stripe)
{
    const size_t first = stripe * view->geometry->cells;
    const unsigned rows = view->geometry->rows;
    unsigned column;

    if (ccode_locate(view->segment->code, &view->cells[first], CELL_SIZE, &column) != 0)
        return false;

    const size_t start = first + (size_t)column * rows;
    for (size_t position = start; position < start + rows; position++)
        view->cells[position] = view->scratch + position * CELL_SIZE;
    view->has_plan = false;
    (void)ccode_plan_column(view->plan, column);
    ccode_plan_run(view->plan, &view->cells[first], CELL_SIZE);
    for (size_t position = start; position < start + rows; position++) {
        const uint64_t address = view_address(view, position);
        const uint64_t sum = view_checksum(view, position);

        if (view->sources[position] == SOURCE_HELD) {
            if (sum != bytes_load64(cache_find(view->shard, address)->sum))
                return false;
        } else if (sum != bytes_load64(view_sum(view, position))) {
            view->sources[position] = SOURCE_BAD;
            view->solved[position] = true;
            member_count_bad_cell(view->members, view_member(view, position), address,
                                  bytes_load64(view_sum(view, position)));
        }
    }
    log_message(LOG_LEVEL_WARNING, "backend %u: lost a write to stripe %" PRIu64,
                view_member(view, start), view->stripe + stripe);
    return true;
}

/* Returns false if the equations fail and no column can be blamed: then no cell is certain. */
static bool check_equations(struct view *view, size_t stripe)
{
    const struct geometry *const geometry = view->geometry;
    const size_t first = stripe * geometry->cells;
    unsigned erased = 0;

    for (size_t position = first; position < first + geometry->cells; position++) {
        if (view_is_lost(view, position))
            return true;
        erased += view_is_erased(view, position);
    }
    if (erased >= geometry->parities ||
        ccode_check(view->segment->code, &view->cells[first], CELL_SIZE))
        return true;
    return erased == 0 && repair_wrong_column(view, stripe);
}

static void judge_stripe(struct view *view, size_t stripe, bool lost[],
                         struct resync_counts *counts)
{
    const struct geometry *const geometry = view->geometry;
    const size_t first = stripe * geometry->cells;
    const bool consistent = check_equations(view, stripe);

    if (!consistent)
        confirm_stripe(view, first, false);
    for (size_t position = first; position < first + geometry->cells; position++)
        counts->checked += view->sources[position] < SOURCE_BEHIND;
    for (unsigned nth = 0; nth < geometry->data_cells; nth++)
        lost[stripe * geometry->data_cells + nth] =
            !consistent || view_is_lost(view, first + geometry_data_cell(geometry, nth));
}

static bool is_repairable(const struct view *view, size_t position)
{
    return view->required[position] &&
           (view->solved[position] ? view->sources[position] != SOURCE_ABSENT
                                   : view->sources[position] == SOURCE_ZEROS);
}

static bool is_known_and_not_held(const struct view *view, size_t position)
{
    return view->required[position] && view->sources[position] != SOURCE_HELD &&
           !view_is_lost(view, position);
}

static void sum_solved_cells(struct view *view)
{
    for (size_t position = 0; position < view->count * view->geometry->cells; position++) {
        if (view->solved[position])
            bytes_store64(view_sum(view, position), view_checksum(view, position));
    }
}

static size_t count_repairable(const struct view *view, enum source source)
{
    size_t count = 0;

    for (size_t position = 0; position < view->count * view->geometry->cells; position++)
        count += view->sources[position] == source && is_repairable(view, position);
    return count;
}

/* No view reads a replacement's cells, so nothing tells which of them are bad. */
static bool needs_all(const struct view *view, const bool lagging[], unsigned slot)
{
    return lagging[slot] || (slot == members_replacement_slot(view->members) &&
                             segment_writes_to(view->segment, slot));
}

/* lagging has the slots that were behind before the region was read. */
static int write_repairs(struct view *view, const bool lagging[], struct resync_counts *counts)
{
    bool wrote = false;

    sum_solved_cells(view);
    batch_clear(view->batch);
    for (unsigned slot = 0; slot < members_slots(view->members); slot++) {
        if (!segment_writes_to(view->segment, slot))
            continue;
        /* The second header is not written until later, when the disk may be full (R9). */
        if (lagging[slot]) {
            batch_add(view->batch, slot, OP_FILL, view->segment->id, 0, TABLE_OFFSET);
            advice_queue_await(view, slot);
        }
        const bool whole = needs_all(view, lagging, slot);
        wrote |= view_queue_writes(view, slot, whole ? is_known_and_not_held : is_repairable) > 0;
    }
    advice_queue_write_out(view, view->stripe, view->count);
    int result = members_run(view->members, view->batch);
    if (wrote)
        segment_set_dirty(view->segment);
    for (unsigned slot = 0; result == 0 && slot < members_slots(view->members); slot++) {
        if (!needs_all(view, lagging, slot))
            continue;

        const int outcome = outdated_set_aside(view, slot);
        if (outcome == 0 && lagging[slot] && member_is_working(view->members, slot))
            segment_note_resynced(view->segment, slot, view->stripe);
        counts->left_behind += outcome == OUTDATED_UNREAD;
        result = outcome < 0 ? outcome : 0;
    }
    return result;
}

/* Takes the files that must not be written to out of the view, and out of those that lag. */
static int spare_unread(struct view *view, bool lagging[], struct resync_counts *counts)
{
    for (unsigned slot = 0; slot < members_count(view->members); slot++) {
        const int outcome = lagging[slot] ? outdated_check_unread(view, slot) : 0;

        if (outcome < 0)
            return outcome;
        if (outcome == 0)
            continue;
        for (unsigned copy = 0; copy < members_slots(view->members); copy++)
            lagging[copy] &= member_of_slot(view->members, copy) != slot;
        counts->left_behind++;
        for (size_t position = 0; position < view->count * view->geometry->cells; position++) {
            if (view_member(view, position) == slot && view_is_erased(view, position))
                view->sources[position] = SOURCE_ABSENT;
        }
    }
    return 0;
}

/* The arguments of stripes_resync(). */
struct resync {
    enum resync_mode mode;
    uint64_t epoch;
    enum zone zone;
    uint64_t region;
    const bool *live;
    bool *lost;
    struct resync_counts *counts;
    bool tested; /* the members have just shown that they take writes */
};

static int resync(struct view *view, const struct resync *job)
{
    const struct geometry *const geometry = view->geometry;
    struct resync_counts counts = *job->counts;
    bool lagging[MAX_SLOTS] = {false};

    for (unsigned slot = 0; slot < members_slots(view->members); slot++)
        lagging[slot] = member_is_readable(view->members, slot) &&
                        segment_is_behind(view->segment, slot, view->stripe);
    require_live(view, job->live);

    int result = outdated_load(view);
    if (result != 0 || view->doubts)
        return result != 0 ? result : -EIO;
    if (job->mode != RESYNC_VERIFY && !job->tested && view->misread && !view_is_complete(view))
        return DOUBTFUL;

    for (size_t stripe = 0; stripe < view->count; stripe++) {
        if (view->required[stripe * geometry->cells])
            judge_stripe(view, stripe, job->lost, &counts);
    }
    if (job->mode != RESYNC_VERIFY && (result = spare_unread(view, lagging, &counts)) != 0)
        return result;

    const size_t bad = count_repairable(view, SOURCE_BAD);
    const size_t behind = count_repairable(view, SOURCE_BEHIND);
    if (job->mode == RESYNC_VERIFY) {
        counts.repairable += bad + behind;
    } else {
        result = write_repairs(view, lagging, &counts);
        counts.repaired += bad + behind;
        view->stripes->healed += result == 0 ? bad : 0;
    }
    if (result == 0)
        *job->counts = counts;
    return result;
}

/* Files are found to lack more only with the members held alone, or as their segment is loaded. */
static int open_and_resync(struct view *view, void *argument)
{
    const struct resync *const job = argument;
    const uint32_t count = segments_geometry(view->stripes->segments, job->zone)->region_stripes;

    if (members_of_zone(view->members, job->zone) == 0)
        return 0;

    int result = view_open(view, job->zone, job->region * count, count, VIEW_RESYNC);
    if (result == 0) {
        const bool late = members_lag_epoch(view->members) != job->epoch;

        result = late && job->mode != RESYNC_VERIFY ? -EAGAIN : resync(view, job);
        view_close(view);
    }
    return result;
}

int stripes_resync(struct stripes *stripes, enum resync_mode mode, uint64_t epoch, enum zone zone,
                   uint64_t region, const bool live[], bool lost[], struct resync_counts *counts)
{
    struct resync job = {mode, epoch, zone, region, live, lost, counts, false};

    if (mode != RESYNC_VERIFY && members_are_read_only(stripes->members))
        return -EROFS;
    memset(lost, false, geometry_region_cells(segments_geometry(stripes->segments, zone)));

    int result = view_run(stripes, VIEW_RESYNC, open_and_resync, &job);
    if (result == DOUBTFUL && (result = members_write_labels(stripes->members)) == 0) {
        job.tested = true;
        result = view_run(stripes, VIEW_RESYNC, open_and_resync, &job);
    }
    return result;
}
