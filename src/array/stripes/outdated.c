#include "array/stripes/outdated.h"

#include <stdlib.h>

#include "util/bytes.h"
#include "util/memory.h"

/* A cell as a file has it. */
struct raw_cell {
    uint8_t bytes[CELL_SIZE];
    uint8_t sum[CHECKSUM_SIZE];
};

struct guesses {
    struct view *view;
    size_t first;
    struct raw_cell *raw; /* these three by the cell's number */
    bool *outdated;
    bool *erased;
};

static void queue_raw(struct view *view, unsigned slot, size_t position, struct raw_cell *raw)
{
    const struct geometry *const geometry = view->geometry;
    const uint64_t stripe = view->stripe + position / geometry->cells;
    const unsigned row = (unsigned)(position % geometry->rows);

    batch_read(view->batch, slot, view->segment->id, geometry_cell_offset(geometry, stripe, row),
               raw->bytes, CELL_SIZE);
    batch_read(view->batch, slot, view->segment->id,
               geometry_checksum_offset(geometry, stripe, row), raw->sum, CHECKSUM_SIZE);
}

static uint64_t sum_of(const struct view *view, size_t position, const struct raw_cell *raw)
{
    return segments_checksum(view->stripes->segments, view_address(view, position), raw->bytes);
}

static bool is_whole(const struct view *view, size_t position, const struct raw_cell *raw)
{
    const uint64_t sum = sum_of(view, position, raw);

    return bytes_load64(raw->sum) == sum || bytes_load64(raw->sum) == outdated_sum(sum);
}

static bool is_intact(const struct view *view, size_t position, const struct raw_cell *raw)
{
    return bytes_load64(raw->sum) == sum_of(view, position, raw);
}

/* Replay does without stale members, so that it ends alike whether or not it may write. */
static bool is_lost_at_home(const struct view *view, size_t position)
{
    return view_is_lost(view, position) && view->sources[position] != SOURCE_ABSENT &&
           (view->access != VIEW_CHANGE ||
            member_is_working(view->members, view_member(view, position)));
}

/* Takes all outdated cells but one for right. Returns whether that has proved any bad cell. */
static bool guess_without(const struct guesses *guesses, unsigned distrusted)
{
    struct view *const view = guesses->view;
    const unsigned cells = view->geometry->cells;
    bool proved = false;

    for (unsigned cell = 0; cell < cells; cell++) {
        const bool lost = view_is_lost(view, guesses->first + cell);

        guesses->erased[cell] = lost && (!guesses->outdated[cell] || cell == distrusted);
        if (lost && !guesses->erased[cell])
            memcpy(view->cells[guesses->first + cell], guesses->raw[cell].bytes, CELL_SIZE);
    }
    view->has_plan = false;
    (void)ccode_plan_cells(view->plan, guesses->erased, NULL);
    ccode_plan_run(view->plan, &view->cells[guesses->first], CELL_SIZE);
    for (unsigned cell = 0; cell < cells; cell++) {
        const size_t position = guesses->first + cell;

        if (view->sources[position] == SOURCE_BAD && ccode_plan_recovers(view->plan, cell) &&
            bytes_load64(guesses->raw[cell].sum) == view_checksum(view, position))
            proved = view->solved[position] = true;
    }
    return proved;
}

static bool prove_any(const struct guesses *guesses)
{
    const unsigned cells = guesses->view->geometry->cells;

    if (!memchr(guesses->outdated, true, cells))
        return false;
    for (unsigned cell = 0; cell < cells; cell++) {
        if (guesses->outdated[cell] && guess_without(guesses, cell))
            return true;
    }
    return guess_without(guesses, cells);
}

static int read_lost_cells(const struct guesses *guesses)
{
    struct view *const view = guesses->view;
    const unsigned cells = view->geometry->cells;

    batch_clear(view->batch);
    for (size_t cell = 0, position = guesses->first; cell < cells; cell++, position++) {
        if (is_lost_at_home(view, position))
            queue_raw(view, view_member(view, position), position, &guesses->raw[cell]);
    }
    const int result = members_run(view->members, view->batch);

    for (size_t cell = 0, position = guesses->first; cell < cells; cell++, position++)
        guesses->outdated[cell] =
            is_lost_at_home(view, position) && is_whole(view, position, &guesses->raw[cell]);
    return result;
}

/* The stripe has been read whole. */
static int solve_stripe(struct view *view, size_t first)
{
    const unsigned cells = view->geometry->cells;

    if (!memchr(&view->sources[first], SOURCE_BAD, cells))
        return 0;

    const struct guesses guesses = {view, first, memory_zeroed(cells, sizeof *guesses.raw),
                                    memory_zeroed(cells, sizeof(bool)),
                                    memory_zeroed(cells, sizeof(bool))};
    view_solve_rest(view, first);
    const int result = read_lost_cells(&guesses);
    while (result == 0 && prove_any(&guesses))
        view_solve_rest(view, first);
    free(guesses.raw);
    free(guesses.outdated);
    free(guesses.erased);
    return result;
}

/* Reads all that is left of the stripes that lack a cell, and tries their outdated cells. */
static int try_outdated(struct view *view)
{
    const unsigned cells = view->geometry->cells;

    for (size_t first = 0; first < view->count * cells; first += cells) {
        if (view_lacks(view, first, first + cells))
            (void)view_queue_stripe(view, first);
    }
    int result = view_fetch(view);

    for (size_t first = 0; result == 0 && first < view->count * cells; first += cells) {
        if (view_lacks(view, first, first + cells))
            result = solve_stripe(view, first);
    }
    return result;
}

int outdated_load(struct view *view)
{
    const int result = view_fetch(view);

    return result != 0 || view_is_complete(view) ? result : try_outdated(view);
}

/* The file that was found behind may have been put right by hand since. */
static int read_own_and_original(struct view *view, unsigned slot, size_t position,
                                 struct raw_cell raw[2])
{
    const struct marks before = segment_marks(view->segment, slot);
    const unsigned member = view_member(view, position);
    uint8_t mark[MARK_SIZE];

    batch_clear(view->batch);
    queue_raw(view, slot, position, &raw[0]);
    batch_read(view->batch, slot, view->segment->id, MARK_OFFSET, mark, MARK_SIZE);
    if (member != slot && view->sources[position] != SOURCE_ABSENT)
        queue_raw(view, member, position, &raw[1]);

    const int result = members_run(view->members, view->batch);
    const struct batch_outcome *const outcome = batch_outcome(view->batch, slot);
    const struct batch_outcome *const original = batch_outcome(view->batch, member);
    if (result != 0 || outcome->error != 0)
        return result;
    if (outcome->read_error != 0 || original->read_error != 0 || original->error != 0)
        return OUTDATED_UNREAD;
    if (segment_marks_agree(view->segment, slot, before, mark))
        return 0;
    view->doubted = view->segment->id;
    view->doubts = true;
    return -EIO;
}

/*
 * Only the checksum changes, unless its member has something of use: a replacement takes over a
 * lost cell as it is. An old checksum must not stay, or it could prove an old guess.
 */
static int set_aside(struct view *view, unsigned slot, size_t position)
{
    const struct geometry *const geometry = view->geometry;
    const uint64_t stripe = view->stripe + position / geometry->cells;
    const unsigned row = (unsigned)(position % geometry->rows);
    struct raw_cell raw[2] = {{{0}, {0}}, {{0}, {0}}};

    const int result = read_own_and_original(view, slot, position, raw);
    if (result != 0 || !member_is_working(view->members, slot))
        return result;

    /* A read error has passed since either was first read. */
    const bool behind = segment_is_behind(view->segment, slot, view->stripe);
    if (!behind && is_intact(view, position, &raw[0]))
        return 0;
    if (view->sources[position] == SOURCE_BAD && is_intact(view, position, &raw[1]))
        return OUTDATED_UNREAD;

    const bool may_serve = is_whole(view, position, &raw[1]) ||
                           (view->sources[position] == SOURCE_BAD && bytes_load64(raw[1].sum) != 0);
    const bool copied = may_serve || (!is_whole(view, position, &raw[0]) &&
                                      !bytes_are_zero(&raw[1], sizeof raw[1]));
    if (!copied && !behind)
        return 0;

    struct raw_cell *const kept = &raw[copied];
    if (is_whole(view, position, kept))
        bytes_store64(kept->sum, outdated_sum(sum_of(view, position, kept)));
    else if (!copied || view->sources[position] != SOURCE_BAD)
        bytes_store64(kept->sum, 0);

    batch_clear(view->batch);
    batch_add(view->batch, slot, OP_ALLOCATE, view->segment->id,
              geometry_cell_offset(geometry, stripe, row), CELL_SIZE);
    if (copied)
        batch_write(view->batch, slot, view->segment->id,
                    geometry_cell_offset(geometry, stripe, row), kept->bytes, CELL_SIZE);
    batch_write(view->batch, slot, view->segment->id,
                geometry_checksum_offset(geometry, stripe, row), kept->sum, CHECKSUM_SIZE);

    const int written = members_run(view->members, view->batch);
    segment_set_dirty(view->segment);
    return written;
}

/*
 * A stale backend is expected to differ, siblings that the labels vouch for are not old, and only a
 * write mends a sector that cannot be read. Waiting on those would stall repair at two faults.
 */
int outdated_check_unread(struct view *view, unsigned slot)
{
    struct raw_cell raw;

    if (!segment_is_unread(view->segment, slot) || !member_is_online(view->members, slot) ||
        members_recall_stamp(view->members, view->segment->id) != 0)
        return 0;
    for (size_t position = 0; position < view->count * view->geometry->cells; position++) {
        if (view_member(view, position) != slot || !view->required[position] ||
            !view->solved[position])
            continue;
        batch_clear(view->batch);
        queue_raw(view, slot, position, &raw);

        const int result = members_run(view->members, view->batch);
        if (result != 0 || !member_is_working(view->members, slot))
            return result;
        if (batch_outcome(view->batch, slot)->read_error == 0 && is_intact(view, position, &raw) &&
            memcmp(raw.bytes, view->cells[position], CELL_SIZE) != 0) {
            segment_report_unread(view->segment, slot);
            return OUTDATED_UNREAD;
        }
    }
    return 0;
}

/* A replacement that is not behind may have what its member lacks; or a hole, or rot. */
static bool has_good_cell(struct view *view, unsigned slot, size_t position)
{
    struct raw_cell raw = {{0}, {0}};

    if (segment_is_behind(view->segment, slot, view->stripe))
        return false;
    batch_clear(view->batch);
    queue_raw(view, slot, position, &raw);
    return members_run(view->members, view->batch) == 0 &&
           batch_outcome(view->batch, slot)->read_error == 0 && is_intact(view, position, &raw);
}

int outdated_set_aside(struct view *view, unsigned slot)
{
    const unsigned member = member_of_slot(view->members, slot);
    const bool unread = segment_is_unread(view->segment, slot) ||
                        segment_is_unread(view->segment, member) ||
                        !member_is_readable(view->members, member);
    int result = 0;

    for (size_t position = 0; result == 0 && position < view->count * view->geometry->cells;
         position++) {
        if (view->required[position] && view_is_lost(view, position) &&
            view_member(view, position) == member && member_is_working(view->members, slot) &&
            !has_good_cell(view, slot, position))
            result = unread ? OUTDATED_UNREAD : set_aside(view, slot, position);
    }
    return result;
}
